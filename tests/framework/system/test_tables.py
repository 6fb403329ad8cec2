import numpy as np

from helpers import read_csv
from picodec.system.tables import write_table


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    write_table(tmp_path / "t.csv", ["name", "value", "gap"], [["=1+1.png", -1.5, np.nan]])
    assert read_csv(tmp_path / "t.csv") == [{"name": "'=1+1.png", "value": "-1.5", "gap": ""}]
