"""What a fit needs to know of each voted-on picture, cached on disk by content."""

import io
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from picodec import read_image
from picodec.datasets import Opinions, Votes, read_distorted
from picodec.learned import to_batch
from picodec.toolkit import fingerprint, progress, write_atomically
from picodec.weights import cache_folder
from picodec_plugins.perceptual.model import analyse, differences, picture_digest, textures

CACHE_VERSION = 2


@dataclass(frozen=True)
class Measurements:
    """A row for each pair of the votes."""

    differences: Tensor
    texture: Tensor
    squared_error: Tensor
    pictures: list[str]


def measure(votes: Votes | Opinions, backbone: str, device: torch.device) -> Measurements:
    folder = cache_folder() / f"differences-{CACHE_VERSION}" / f"{backbone}{votes.side or ''}"
    rows, pictures = [], []
    with progress("Measuring pictures", len(votes.pairs)) as report:
        for reference, distorted in votes.by_reference():
            image = read_image(reference)
            original = to_batch(votes.scaled(image), device)
            analysed = cache(partial(analyse, original, backbone))
            pictures.append(picture_digest(votes.scaled(image)))
            for path in distorted:
                file = folder / f"{fingerprint(reference, path)}.npy"
                if (row := _read(file)) is None:
                    batch = to_batch(votes.scaled(read_distorted(path, image)), device)
                    pair = analyse(batch, backbone), analysed()
                    error = (batch - original).square().mean()[None]
                    row = torch.cat([differences(*pair)[0], textures(*pair, backbone), error]).cpu()
                    _write(file, row)
                rows.append(row)
                report(len(rows))
    table = torch.stack(rows)
    return Measurements(table[:, :-2], table[:, -2], table[:, -1], pictures)


def _read(file: Path) -> Tensor | None:
    with suppress(OSError, ValueError, EOFError):
        return torch.from_numpy(np.load(file, allow_pickle=False))
    return None


def _write(file: Path, row: Tensor) -> None:
    content = io.BytesIO()
    np.save(content, row.numpy())
    with suppress(OSError):  # A cache that cannot be written only costs time.
        write_atomically(file, content.getvalue())
