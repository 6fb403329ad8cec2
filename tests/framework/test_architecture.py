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
