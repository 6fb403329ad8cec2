import os
import signal

import numpy as np
import pytest
import torch
from torch import nn

import picodec
from picodec.learned import entropy
from picodec.learned.arithmetic import FixedPoint, FloatingPoint
from picodec.learned.optimizer import Soap
from picodec.learned.rate import logistic_bits
from picodec.learned.training import Budget, Task, train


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


class Regression(Task):
    """Badly conditioned, as pixels are. It can interrupt itself as Ctrl-C would."""

    def __init__(self, optimizer=Soap, interrupt_at=None, name="a"):
        torch.manual_seed(0)
        self.mixing = torch.logspace(0, -2, 16)[:, None] * torch.linalg.qr(torch.randn(16, 16)).Q
        self.model, self.recipe = nn.Linear(16, 16), {"name": name}
        self.optimizer = optimizer(self.model.parameters(), lr=0.05)
        self.interrupt_at, self.losses = interrupt_at, []

    def loss(self, random):
        if len(self.losses) == self.interrupt_at:
            os.kill(os.getpid(), signal.SIGINT)
        inputs = (torch.randn(64, 16) * random.uniform(0.9, 1.1)) @ self.mixing
        self.losses.append((self.model(inputs) - inputs).square().mean())
        return self.losses[-1]

    def publish(self, model, state):
        self.published_at = state.step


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
