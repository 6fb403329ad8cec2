"""Published curves on the 24 Kodak photographs, and how those photographs are recognised.

Each figure is a plain mean over the images at one setting. PSNR and MS-SSIM are on RGB, and LPIPS
uses AlexNet.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

IMAGES = 24
# Digests over the set: of its pixels, and of the usual PNG files for runs that know only those.
_DIGESTS = (
    "5135ce2b166b699387090f7715b81a0e706f057f207fd9dd208148b3e6615d38",
    "7d0586e2f5283cb1f9e57d81b4d4aa89f6760792f1e5a9bc090f4a518360f71d",
)


@dataclass(frozen=True)
class Source:
    title: str
    credit: str
    columns: tuple[str, ...]
    points: list[tuple[float, ...]]


CURVES = {
    "vtm": Source(
        "VTM",
        "InterDigital's figures for CompressAI",
        ("bpp", "psnr", "ms-ssim"),
        [
            (0.04824, 26.1448, 0.860608),
            (0.1125, 28.493, 0.917691),
            (0.24582, 31.1999, 0.956108),
            (0.49055, 34.2615, 0.978078),
            (0.87481, 37.4198, 0.988777),
            (1.43085, 40.4244, 0.99386),
            (2.32461, 43.5058, 0.996948),
            (3.63261, 46.5918, 0.998656),
        ],
    ),
    "bpg": Source(
        "BPG",
        "InterDigital's figures for CompressAI, of libbpg 0.9.8 at 4:4:4",
        ("bpp", "psnr", "ms-ssim"),
        [
            (0.06777, 26.1951, 0.86859),
            (0.16102, 28.6815, 0.924205),
            (0.35155, 31.5947, 0.961144),
            (0.6847, 34.8575, 0.980799),
            (1.19967, 38.2599, 0.990467),
            (1.92971, 41.4789, 0.994933),
            (3.05788, 44.7031, 0.997546),
            (4.70314, 47.6325, 0.998802),
        ],
    ),
    "hific": Source(
        "HiFiC",
        "the figures of Mentzer et al. 2020",
        ("bpp", "psnr", "ms-ssim", "lpips"),
        [
            (0.18256, 27.5647, 0.93721, 0.06865),
            (0.35109, 29.6537, 0.9643, 0.04278),
            (0.53773, 31.7428, 0.97751, 0.02785),
        ],
    ),
    "ms-illm": Source(
        "MS-ILLM",
        "the figures of Muckley et al. 2023, in facebookresearch/NeuralCompression",
        ("bpp", "psnr", "ms-ssim", "lpips", "dists"),
        [
            (0.04435, 24.729, 0.84605, 0.15762, 0.13462),
            (0.08061, 25.923, 0.89021, 0.10997, 0.10852),
            (0.15317, 27.5335, 0.92823, 0.07318, 0.08091),
            (0.2958, 29.6342, 0.95969, 0.04505, 0.06154),
            (0.43235, 31.0345, 0.97191, 0.03203, 0.04872),
            (0.70917, 33.2117, 0.9837, 0.018, 0.03345),
        ],
    ),
    "cool-chic-5": Source(
        "Cool-chic 5",
        "the means of Orange's results for Cool-chic 5.0",
        ("bpp", "psnr"),
        [
            (0.08386, 27.4353),
            (0.21856, 30.8588),
            (0.4819, 34.521),
            (0.75942, 37.2474),
            (1.35713, 41.1675),
        ],
    ),
}


def is_kodak(digests: Iterable[str]) -> bool:
    """Whether these are all of the photographs, whole and once each."""
    return hashlib.sha256(" ".join(sorted(digests)).encode()).hexdigest() in _DIGESTS
