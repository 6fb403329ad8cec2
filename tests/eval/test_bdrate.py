import bjontegaard
import numpy as np
import pytest

import picodec_eval
from picodec import NotApplicableError
from picodec_eval import bd_rate
from picodec_eval.bdrate import values_at_rates

RATES, QUALITY = np.array([0.2, 0.4, 0.8, 1.6]), np.array([28.0, 31.0, 34.5, 37.0])


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_the_bjontegaard_package(seed):
    random = np.random.default_rng(seed)
    other = RATES * random.uniform(0.7, 1.2, 4), QUALITY + random.uniform(-1, 1, 4)
    expected = bjontegaard.bd_rate(RATES, QUALITY, *other, method="pchip", min_overlap=0)
    assert bd_rate(RATES, QUALITY, *other) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("rates", "quality", "reason"),
    [
        (RATES[:1], QUALITY[:1], "too few points: it has 1"),
        (RATES, QUALITY + 20, "do not overlap"),
        (RATES, QUALITY + 8.5, "overlap too little"),
        (RATES, QUALITY[::-1], "more bits raise the quality"),
        (RATES, [30, 31, 31, 31], "more bits raise the quality"),
        (RATES, [30, np.inf, np.inf, np.nan], "too few points"),
    ],
)
def test_it_says_why_there_is_no_answer(rates, quality, reason):
    with pytest.raises(NotApplicableError, match=reason):
        bd_rate(RATES, QUALITY, rates, quality)


def test_a_dominated_point_is_left_out():
    assert bd_rate(RATES, QUALITY, [*RATES / 2, 0.5], [*QUALITY, 29]) == pytest.approx(-50)


def test_a_range_keeps_to_the_anchors_rates():
    rates = RATES * [0.5, 0.5, 0.5, 2]
    assert bd_rate(RATES, QUALITY, rates, QUALITY, (0.2, 0.4)) == pytest.approx(-50, abs=1)
    assert bd_rate(RATES, QUALITY, rates, QUALITY) > -45


def test_matched_rates_are_not_extrapolated():
    assert values_at_rates(RATES, QUALITY, [0.4, 0.1]) == pytest.approx([31, np.nan], nan_ok=True)


def test_direction_and_intervals_in_a_run(photos, faulty):
    codecs = ["jpeg:quality=10,30,60,90", "webp:quality=10,30,60,90"]
    found = picodec_eval.compare(photos, codecs, ["psnr", "gap"], jobs=0)
    jpeg, webp = (rows[["bpp", "psnr"]].T.to_numpy() for _, rows in found.summary.groupby("codec"))
    psnr, gap = found.bd_rates.to_dict("records")
    assert psnr["bd_rate"] == pytest.approx(
        bjontegaard.bd_rate(*jpeg, *webp, "pchip", min_overlap=0)
    )
    assert psnr["low"] < psnr["bd_rate"] < psnr["high"] < 0
    assert gap["high"] < 0
