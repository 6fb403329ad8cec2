"""The saliency codec's network: analysis, entropy model and synthesis, all told the level map."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from picodec.learned import FloatingPoint, load_into, load_tensors, save_tensors, trainable_bits
from picodec_plugins.saliency.context import GROUPS, ContextModel, Pass, Prediction
from picodec_plugins.saliency.transforms import LATENTS, Analysis, Synthesis

KIND = "saliency model"
DEAD_ZONE = 0.08


def unrounded_symbols(latents: Tensor, prediction: Prediction) -> Tensor:
    chosen = latents.flatten(1, 2)[..., prediction.channels].index_select(1, prediction.positions)
    return (chosen - prediction.mean) / prediction.step


def choose_symbols(exact: Tensor) -> Tensor:
    """Round a little towards zero, where symbols are cheaper."""
    return exact.sign() * (exact.abs() + (0.5 - DEAD_ZONE)).floor()


class SaliencyModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.analysis = Analysis()
        self.context = ContextModel()
        self.synthesis = Synthesis()

    def forward(self, pixels: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        """The reconstruction, and each picture's estimated bits."""
        latents = self.analysis(pixels, level)
        bits = []

        def quantise(prediction: Prediction) -> Tensor:
            exact = unrounded_symbols(latents, prediction)
            symbols = choose_symbols(exact.detach())
            bits.append(trainable_bits(symbols, exact, prediction.log2_scale).sum((1, 2)))
            return symbols + (exact - exact.detach())

        decoded = self.context(FloatingPoint(), level, quantise)
        return self.synthesis(decoded, level), torch.stack(bits).sum(0)

    @torch.no_grad()
    def start_from_principal_components(self, pixels: Tensor) -> None:
        """Make the linear path a KLT of these pictures, so that the first step compresses."""
        blocks = self.analysis.blocks(pixels).flatten(0, 2)
        _, vectors = torch.linalg.eigh(blocks.T @ blocks)
        basis = vectors.flip(1)[:, :LATENTS]
        self.analysis.basis.copy_(basis.T)
        self.synthesis.basis.copy_(basis)
        log2_scale = (blocks @ basis).abs().mean(0).add(1e-4).log2() + 1.5
        first, previous = 0, GROUPS[0]
        for network in self.context.passes:
            assert isinstance(network, Pass)
            channels = network.predict.out_features // 3
            if channels != previous:
                first, previous = first + previous, channels
            network.predict.bias[2 * channels :] = log2_scale[first : first + channels]
            if network.interpolate is not None:
                # Mean colours are flat basis functions, and start as their neighbours' average.
                flat = basis[:, :channels].view(-1, 3, channels).mean(0).square().sum(0) * 256
                network.interpolate.weight.copy_(torch.diag(flat / 4).repeat(1, 4))


def save_model(path: Path, model: SaliencyModel, history: list[Any]) -> None:
    """In half precision, except for the linear path, which moves every pixel."""
    tensors = {
        name: tensor if name.endswith(("basis", "lapping")) else tensor.half()
        for name, tensor in model.state_dict().items()
    }
    save_tensors(path, KIND, tensors, {"history": history})


def load_model(path: Path) -> tuple[SaliencyModel, list[Any]]:
    """The network, and the record of each training run that led to it."""
    tensors, description = load_tensors(path, KIND)
    with torch.random.fork_rng(devices=[]):
        model = SaliencyModel()
    load_into(model, tensors, path)
    return model, description.get("history", [])
