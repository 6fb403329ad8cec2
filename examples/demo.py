"""Compare codecs on the photographs that scikit-image ships."""

from importlib.resources import files

from picodec_eval.cli import main

NAMES = ("astronaut.png", "chelsea.png", "coffee.png", "motorcycle_left.png")
CODECS = ("jpeg:quality=8,20,40,70", "bpg:qp=44,38,33,28", "avif:quality=20,35,50,65", "saliency")

main(
    [
        "run",
        *(str(files("skimage") / "data" / name) for name in NAMES),
        *(f"--codec={codec}" for codec in CODECS),
        *(f"--metric={metric}" for metric in ("psnr", "ms-ssim", "lpips")),
        "--out=runs/demo",
    ]
)
