"""What a paper calls each metric."""

from picodec_eval.store.results import Column

_NAMES = {
    "psnr": ("PSNR", "dB"),
    "psnr:space=rgb": ("PSNR", "dB"),
    "psnr:space=y": ("PSNR-Y", "dB"),
    "psnr:space=yuv": ("PSNR-YUV", "dB"),
    "salient-psnr": ("Saliency-weighted PSNR", "dB"),
    "ms-ssim": ("MS-SSIM", ""),
    "lpips": ("LPIPS-Alex", ""),
    "lpips-vgg": ("LPIPS-VGG", ""),
    "ssimulacra2": ("SSIMULACRA 2", ""),
    "deep-perceptual": ("Deep perceptual distance", ""),
    "dists": ("DISTS", ""),
    "fid": ("FID", ""),
    "kid": ("KID", ""),
    "fid-vgg": ("FID on VGG features", ""),
    "kid-vgg": ("KID on VGG features", ""),
    "vmaf": ("VMAF", ""),
    "coco-bbox": ("Box AP", "%"),
    "coco-segm": ("Mask AP", "%"),
    "coco-bbox-vs-original": ("Box AP against the originals", "%"),
    "coco-segm-vs-original": ("Mask AP against the originals", "%"),
    "action-agreement": ("Action agreement", ""),
    "action-accuracy": ("Action accuracy", ""),
    "road-progress": ("Track covered", "%"),
    "reward": ("Game score", ""),
}


def paper_name(column: Column) -> tuple[str, str]:
    """Its name and unit. A label, and the name of a user's own metric, stay as they are."""
    metric = column.metric
    known = _NAMES.get(column.name if metric.gathers else metric.spec) or _NAMES.get(column.name)
    name, unit = known or (column.name, "")
    return (column.name if metric.label or " [" in column.name else name), unit


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
