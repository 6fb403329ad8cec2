import pytest


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ("cheat", "fresh-process decode"),
        ("knob", "fresh-process decode"),
        ("even", "odd and tiny sizes"),
        ("random", "determinism"),
        ("backwards", "monotonic rate"),
        ("lenient", "truncated bytes"),
    ],
)
def test_check_finds_each_fault(cli, faulty, fault, check):
    outcome = cli("check", f"faulty:fault={fault}")
    assert outcome.status == 1
    assert f"FAIL {check}" in outcome.out


@pytest.mark.parametrize("codec", ["jpeg", "webp", "avif", "jpeg2000", "jxl", "bpg", "saliency"])
def test_our_codecs_conform(cli, codec):
    outcome = cli("check", codec)
    assert outcome.status == 0, outcome.out
