import pytest
from fastapi.testclient import TestClient

from helpers import read_csv
from picodec_eval.studies.server import make_app
from study_helpers import Script


@pytest.fixture
def typed(pico_eval, photos, tmp_path):
    asking = "--question=Read it", "--typed", "--button=No text", "--practice=0", "--checks=1"
    work = photos, "--codec=jpeg:quality=5", *asking, "--out", tmp_path / "study"
    assert pico_eval("study", "create", "action", *work).status == 0
    return tmp_path / "study"


def take_part(client, name, answer, attentive=True):
    script = Script(client, name)
    state = script.join().json()
    while "code" not in state:
        told = state["question"].partition("attention: type ")[2]
        given = f" {told[:-1].upper()}" if told and attentive else answer
        state = script.answer(state["number"], given).json()


def test_capitals_and_spaces_make_no_other_action(typed, pico_eval):
    client = TestClient(make_app(typed))
    spellings = ["=AB 007", "=ab007", "=\N{FULLWIDTH LATIN CAPITAL LETTER A}b 0 07"] * 4
    for index, spelling in enumerate(spellings):
        take_part(client, f"p{index}", spelling)
    take_part(client, "careless", "anything", attentive=False)
    rows = [row for row in pico_eval("study", "summary", typed).out.splitlines() if "jpeg" in row]
    assert "100.0" in rows[0]
    take_part(client, "by name", "no TEXT")
    pico_eval("study", "export", typed)
    log = read_csv(typed / "export" / "simulated-actions.csv")
    assert {row["action"] for row in log} == {"'=ab007", "No text"}
    assert "'=AB 007" in {row["answer"] for row in read_csv(typed / "export" / "answers.csv")}


@pytest.mark.parametrize("answer", ["", " \t", "\u200b", "x" * 201])
def test_an_empty_or_endless_answer_is_refused(typed, answer):
    script = Script(TestClient(make_app(typed)), "p")
    script.join()
    assert script.answer(0, answer).status_code == 422


def test_a_simulated_user_types_its_action(typed, pico_eval, tmp_path, monkeypatch):
    (tmp_path / "typist.py").write_text("def width(image):\n    return image.shape[1]\n")
    monkeypatch.chdir(tmp_path)
    assert pico_eval("study", "simulate", typed, "--by=typist.width").status == 0
    pico_eval("study", "export", typed)
    log = read_csv(typed / "export" / "simulated-actions.csv")
    assert [row["action"] for row in log] == ["128"] * 15


def test_only_an_action_is_typed(pico_eval, photos, tmp_path):
    work = photos, "--codec=jpeg", "--codec=webp", "--typed", "--out", tmp_path / "study"
    assert "only an action study" in pico_eval("study", "create", "preference", *work).err
