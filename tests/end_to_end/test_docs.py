import re
import runpy

import pytest

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_python_examples_run(code, photos, monkeypatch):
    monkeypatch.chdir(photos.parent)
    (photos.parent / "example.py").write_text(code)
    assert "picodec" in runpy.run_path("example.py")


def test_the_plugin_page_shows_the_tested_plugin():
    example = ROOT / "tests" / "example_plugin" / "posterize.py"
    assert example.read_text() in (ROOT / "docs" / "plugins.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
