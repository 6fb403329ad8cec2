import re

import pytest

from helpers import ROOT


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("framework", "picodec_plugins|picodec_eval"),
        ("plugins", "picodec_eval"),
        ("eval", "picodec_plugins"),
    ],
)
def test_imports_point_one_way(folder, forbidden):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    forbidden = rf"(from|import) ({forbidden})\b|({forbidden})\."
    assert [file for file in files if re.search(forbidden, file.read_text())] == []


@pytest.mark.parametrize(
    ("pattern", "home"),
    [
        (r"import constriction", "entropy.py"),
        (r"optimizer\.step\(|\.backward\(", "training.py"),
        (r"Image\.open\(", "images.py"),
        (r"^import csv", "tables.py"),
    ],
)
def test_shared_work_exists_once(pattern, home):
    files = [
        file for part in ("framework", "plugins", "eval") for file in (ROOT / part).rglob("*.py")
    ]
    assert [file.name for file in files if re.search(pattern, file.read_text(), re.M)] == [home]
