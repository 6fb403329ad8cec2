import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from picodec import UsageError, get_codec
from picodec.spec import format_spec, parse_spec


def test_commas_sweep_every_combination():
    assert list(parse_spec("bpg:qp=1,2:chroma=420").settings()) == [
        {"qp": "1", "chroma": "420"},
        {"qp": "2", "chroma": "420"},
    ]


def test_paths_and_quoted_values_survive():
    spec = parse_spec(r"x:model=C:\a b\m.pt:run='a,b :c=d'")
    assert spec.single() == {"model": r"C:\a b\m.pt", "run": "a,b :c=d"}


@pytest.mark.parametrize("text", ["", ":a=1", "x:50", "x:a=", "x:a=1,", "x:a=1:a=2", "x:a='1"])
def test_malformed_specs_are_refused(text):
    with pytest.raises(UsageError, match="cannot read"):
        parse_spec(text)


PIECES = "jpeg saliency pico :quality= :model= :mask= :device= : = , ' \" 1 e -1 nan ~/ \\ \0 é"


@given(st.lists(st.sampled_from([*PIECES.split(), " ", "\n", "9" * 5000])).map("".join) | st.text())
def test_any_text_names_a_codec_or_is_refused(text):
    with contextlib.suppress(UsageError):
        assert get_codec(text).name == parse_spec(text).name


@given(st.text("ab:=,' 1\\"))
def test_formatting_is_read_back(value):
    options = {"first": value, "second": "2"}
    assert parse_spec(format_spec("x", options)).single() == options
