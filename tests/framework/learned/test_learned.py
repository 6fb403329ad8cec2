import numpy as np
import pytest
import torch
from torch import nn

import picodec
from picodec.learned import entropy
from picodec.learned.arithmetic import ROUGH_SUM_LIMIT, FixedPoint, FloatingPoint
from picodec.learned.rate import logistic_bits
from picodec.learned.training import Budget, train
from regression import Regression


def code(symbols, tables):
    encoder = entropy.Encoder()
    encoder.write(symbols, tables)
    data = encoder.finish()
    assert np.array_equal(entropy.Decoder(data).read(tables), symbols)
    return data


def test_real_size_matches_the_estimate():
    random = np.random.default_rng(0)
    log2_scale = random.uniform(*entropy.LOG2_SCALE_RANGE, 20_000)
    symbols = np.rint(random.logistic(0, 2**log2_scale)).astype(np.int32)
    estimate = logistic_bits(torch.from_numpy(symbols), torch.from_numpy(log2_scale)).sum() / 8
    assert len(code(symbols, entropy.choose_tables(log2_scale))) == pytest.approx(
        float(estimate), rel=0.005
    )


def test_outliers_escape_at_a_bounded_cost():
    symbols = np.array([0, 3, -3, 4, entropy.LARGEST_SYMBOL, -entropy.LARGEST_SYMBOL], np.int32)
    assert len(code(symbols, np.zeros(6, np.uint8))) <= 5 * 5 + 4


def test_fixed_point_ignores_the_order_of_summation_and_tracks_floating_point():
    torch.manual_seed(0)
    layer, shuffled, values = nn.Linear(1000, 8), nn.Linear(1000, 8), torch.randn(5, 1000) * 30
    order = torch.randperm(1000)
    shuffled.load_state_dict({"weight": layer.weight[:, order], "bias": layer.bias})
    exact = FixedPoint().linear(layer, values)
    assert torch.equal(exact, FixedPoint().linear(shuffled, values[:, order]))
    assert torch.allclose(exact.float(), FloatingPoint().linear(layer, values), atol=0.05)


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("rows", [5, 512])
def test_rough_layers_stay_exact_whatever_comes_in(size, rows):
    torch.manual_seed(0)
    layer, shuffled, values = nn.Linear(512, 8), nn.Linear(512, 8), torch.rand(rows, 512) * size
    nn.init.uniform_(layer.weight, 0, 0.5)  # All of one sign, so that sums are at their largest.
    order = torch.randperm(512)
    shuffled.load_state_dict({"weight": layer.weight[:, order], "bias": layer.bias})
    exact = FixedPoint().rough_linear(layer, values)
    assert exact.max() < ROUGH_SUM_LIMIT
    assert size > 1 or torch.allclose(exact, layer(values), rtol=0.01)
    for setting in torch.autocast("cpu"), torch.backends.mkldnn.flags(False, allow_tf32=None):
        with setting:
            assert torch.equal(exact, FixedPoint().rough_linear(shuffled, values[:, order]))


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("shape", [(1, 1, 1, 8), (1, 2, 3, 1), (2, 32, 48, 128)])
@pytest.mark.parametrize("reach", [1, 2])
def test_a_rough_convolution_is_the_same_without_the_library(size, shape, reach):
    torch.manual_seed(0)
    layer = nn.Conv2d(shape[3], shape[3], 2 * reach + 1, padding=reach, groups=shape[3])
    nn.init.uniform_(layer.weight, 0, 0.5)
    values = torch.rand(shape) * size
    exact = FixedPoint().rough_depthwise(layer, values)
    rough = FloatingPoint().rough_depthwise(layer, values)
    assert size > 1 or torch.allclose(exact, rough, atol=0.06)
    for setting in torch.autocast("cpu"), torch.backends.mkldnn.flags(False, allow_tf32=None):
        with setting:
            assert torch.equal(exact, FixedPoint().rough_depthwise(layer, values))


def test_soap_beats_adam_on_correlated_inputs():
    soap, adam = Regression(), Regression(torch.optim.Adam)
    train(soap, Budget(150))
    train(adam, Budget(150))
    assert soap.losses[-1] < adam.losses[-1] / 3


def test_an_interrupted_run_resumes_exactly(tmp_path):
    whole, first, second = (
        train(Regression(), Budget(60)),
        Regression(interrupt_at=20),
        Regression(),
    )
    with pytest.raises(KeyboardInterrupt):
        train(first, Budget(60), tmp_path / "c")
    resumed = train(second, Budget(60), tmp_path / "c")
    assert (first.published_at, len(second.losses)) == (21, 39)
    assert torch.equal(resumed.weight, whole.weight)
    with pytest.raises(picodec.UsageError, match="name=a, not b"):
        train(Regression(name="b"), Budget(70), tmp_path / "c")


def test_a_time_budget_ends_the_run():
    task = Regression()
    train(task, Budget(steps=10**9, minutes=1e-9))
    assert task.published_at == 1
