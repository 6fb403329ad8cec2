"""Full-reference metrics."""

from picodec import Plugin, hookimpl
from picodec_eval.metrics import deep, msssim, pixel, ssimulacra


@hookimpl
def picodec_plugins() -> list[Plugin]:
    metrics = [
        ("psnr", pixel.Psnr, "PSNR over all channels, in dB"),
        ("ms-ssim", msssim.MsSsim, "MS-SSIM; needs 176 pixels on each side"),
        ("lpips", deep.Lpips, "LPIPS 0.1 with AlexNet"),
        ("lpips-vgg", deep.LpipsVgg, "LPIPS 0.1 with VGG16; thirty times slower"),
        ("ssimulacra2", ssimulacra.Ssimulacra2, "SSIMULACRA 2; needs 225 pixels on each side"),
        ("salient-psnr", pixel.SalientPsnr, "PSNR weighted by where people are predicted to look"),
    ]
    return [Plugin("evaluator", name, kind, summary=summary) for name, kind, summary in metrics]
