import copy
import pickle

import numpy as np
import pytest
import torch
from torch.nn import functional

import picodec
from picodec.learned import weighted_mean

ORIGINAL = torch.rand(2, 3, 45, 70, generator=torch.Generator().manual_seed(0))
MAP = np.tri(45, 70, dtype=np.float32)


@pytest.mark.parametrize("name", ["mse", "ms-ssim", "lpips", "deep-perceptual"])
def test_a_loss_is_a_module_without_state_and_needs_nothing_that_mps_lacks(name, monkeypatch):
    monkeypatch.delattr(functional, "adaptive_avg_pool2d")
    holder = torch.nn.ModuleDict({"loss": picodec.get_loss(name)}).to("cpu").train()
    reconstruction = (ORIGINAL * 0.9).requires_grad_()
    value = holder["loss"](reconstruction, ORIGINAL, MAP)
    value.backward()
    assert reconstruction.grad.abs().sum() > 0
    assert not holder.state_dict()
    for again in (copy.deepcopy(holder), pickle.loads(pickle.dumps(holder))):
        assert isinstance(again["loss"], picodec.Loss)
        doubled = again["loss"].with_options()(reconstruction, ORIGINAL, 2 * MAP)
        assert doubled.item() == pytest.approx(2 * value.item(), rel=1e-4)


def test_a_map_is_taken_as_it_comes():
    loss, planes = picodec.get_loss("mse"), torch.from_numpy(MAP)
    expected = (ORIGINAL.square() * planes).mean().item()
    forms = MAP.astype(float), MAP > 0, np.uint8(255 * MAP), [MAP, planes], planes.expand(2, -1, -1)
    for weight in forms:
        assert loss(ORIGINAL * 0, ORIGINAL, weight).item() == pytest.approx(expected)
    with pytest.raises(picodec.InputError, match="one for each of the 2 pictures"):
        loss(ORIGINAL, ORIGINAL, planes.expand(3, -1, -1))
    with pytest.warns(picodec.PicodecWarning, match=r"in \[0, 1\]"):
        picodec.get_loss("mse")(ORIGINAL, ORIGINAL * 255)


@pytest.mark.parametrize("size", [(45, 70), (9, 7), (10, 16), (64, 99)])
def test_a_map_is_pooled_as_torch_pools_it(size):
    weight, distortion = ORIGINAL[:, :1], torch.rand(2, 4, *size)
    expected = (distortion * functional.adaptive_avg_pool2d(weight, size)).mean((2, 3))
    torch.testing.assert_close(weighted_mean(distortion, weight), expected)


def test_a_loss_keeps_its_own_methods_that_torch_has_too():
    class Mine(picodec.Loss):
        def forward(self, difference):
            return difference.abs().mean()

        def __call__(self, reconstruction, original, weight=None):
            return self.forward(reconstruction - original)

    assert picodec.get_loss(Mine())(torch.ones(1, 3, 4, 4), torch.zeros(1, 3, 4, 4)) == 1
