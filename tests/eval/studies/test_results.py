import csv
import io
import re
import zipfile
from collections import Counter

import pytest
from fastapi.testclient import TestClient

from picodec_eval.studies.server import make_app
from picodec_eval.studies.store import open_study
from study_helpers import Script


@pytest.fixture
def study(pico_eval, photos, tmp_path):
    work = "--codec=jpeg", "--codec=webp", "--codec=jpeg:optimize=true:name=<i>", "--bpp=2"
    sizes = "--trials=9", "--practice=0", "--checks=0", "--out", tmp_path / "study"
    assert pico_eval("study", "create", "preference", photos, *work, *sizes).status == 0
    with open_study(tmp_path / "study") as opened:
        return tmp_path / "study", TestClient(make_app(tmp_path / "study")), opened.token


def take_part(client, name, simulated):
    script = Script(client, name)
    script.headers["User-Agent"] = "Mozilla/5.0"
    script.join(simulated=simulated)
    for number in range(9):
        script.answer(number, "left")


def test_pairs_count_the_votes_and_simulated_ones_stay_apart(study, pico_eval):
    folder, client, token = study
    assert "no findings yet" in client.get(f"/results?token={token}").text
    take_part(client, "script", simulated=True)
    page = client.get(f"/results?token={token}").text
    assert "<title>Simulated:" in page
    assert "<i>" not in page
    assert client.get(f"/results/pairs.csv?token={token}").status_code == 404

    for name in "abc":
        take_part(client, name, simulated=False)
    page = client.get(f"/results?token={token}").text
    assert "<title>Simulated:" not in page
    assert page.index("<h3>People") < page.index('class="banner"')
    files = {name: client.get(link) for link, name in re.findall(r'"(results/(.*?)\?.*?)"', page)}
    assert [reply.status_code for reply in files.values()] == [200] * 7
    tables = {n: list(csv.DictReader(io.StringIO(files[n].text))) for n in files if "csv" in n}
    people = (row for row in tables["answers.csv"] if row["simulated"] == "no")
    wins = Counter((row["first"].split()[0], row["second"].split()[0]) for row in people)
    assert sum(int(row["votes"]) for row in tables["pairs.csv"]) == 27
    for row in tables["pairs.csv"]:
        won, lost = wins[row["codec"], row["rival"]], wins[row["rival"], row["codec"]]
        assert won >= lost
        assert float(row["preferred"]) == pytest.approx(100 * won / (won + lost), abs=0.01)
    assert {row["simulated"] for row in tables["simulated-findings.csv"]} == {"yes"}

    pico_eval("study", "export", folder)
    with zipfile.ZipFile(io.BytesIO(files["export.zip"].content)) as archive:
        assert archive.read("votes.csv") == (folder / "export" / "votes.csv").read_bytes()
        assert "pictures/1-original.png" in archive.namelist()
        assert "study.sqlite" not in archive.namelist()


def test_downloads_need_the_token_and_name_only_the_studys_tables(study):
    _, client, token = study
    for name in ("answers.csv", "export.zip"):
        assert client.get(f"/results/{name}").status_code == 401
    for name in ("study.sqlite", "..%2Fstudy.sqlite"):
        assert client.get(f"/results/{name}?token={token}").status_code == 404
