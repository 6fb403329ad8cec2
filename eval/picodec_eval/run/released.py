"""What the built-in codecs and metrics were when first released, so that their keys stay the same.

One whose results change must change its `version`.
"""

# The key of an object given to `compare()` holds the digest of its class's file. Ours keep these.
RELEASED_SOURCES = {
    "picodec_eval.behaviour": ("5f0797e33a3c07e6ef57b17b8caa61734e4e576c549b93a6f5ab8ec6da5b71f4"),
    "picodec_eval.metrics.deep": (
        "a6366dc699f31be29d77892da461d4790834fb10d61cf0e039bdec0a05955d39"
    ),
    "picodec_eval.metrics.msssim": (
        "3bc6d45b57190193422ce62a6a56451d62af08b0e6da283cfa9bcb27d5949b33"
    ),
    "picodec_eval.metrics.pixel": (
        "674da4b889823d983ecf5a03af80deb3a77cd37a1f4ed5cc19d70bd66b3c68ee"
    ),
    "picodec_eval.metrics.ssimulacra": (
        "d5b5815d8a8468c9e7894e6d5ee9c4fe4a8aac5f7eeedbf6a7731643fac0925e"
    ),
    "picodec_eval.tasks.coco": ("983e782c22faa54f310004e7d05a756e2537a8658a11c31674c0f3189e687827"),
    "picodec_plugins.bpg.codec": (
        "d46bb6720673d22c4fbccdd344c32ce37cde7f8576feb931d9216b3e44c33ea3"
    ),
    "picodec_plugins.external.command": (
        "2d619fb0014cc40aca640e86799a09b9409e850b2d739186c842b186f42a5090"
    ),
    "picodec_plugins.external.zoo": (
        "987f2cfd80448e73bbc490f211a7a814583fc6964763e69812123417ecae6fa4"
    ),
    "picodec_plugins.perceptual.metric": (
        "7221e7f7c29410d3b0611bb71aaa6576b7e7025e06ca624385b81e301c71cf0a"
    ),
    "picodec_plugins.pico.codec": (
        "34d6893271242d46471262e4f850c0636b8bf0622f8a808a579877ac5a7db5a3"
    ),
    "picodec_plugins.rl_agent.codec": (
        "9d9d360dc6a9ded5ab4b71f9cf50c527ccfd3d2d692d4be83d7b3d4f3f841d8f"
    ),
    "picodec_plugins.rl_agent.reward": (
        "4e3d97bd036c9edc614676c7e9aa2b1f79f52546933540e011b1a1667ca3044e"
    ),
    "picodec_plugins.saliency.codec": (
        "ac2914afa15507987b170c46b9e62ea002c5f24568e6492a1697b9b3b1b03f9e"
    ),
    "picodec_plugins.standard.codec": (
        "4f74923899972dac1fc54d4cbaf70775e10c4da801d2437b4940c0ad62e53c35"
    ),
}

# An option that came later enters a key only when it is not at its default.
RELEASED_OPTIONS = {
    "action-accuracy": ("user", "model"),
    "action-agreement": ("user", "model"),
    "avif": ("quality", "chroma", "speed"),
    "bpg": ("qp", "chroma", "lossless", "preset"),
    "coco": ("annotations", "model", "detector", "confidence"),
    "command": ("encode", "decode", "quality", "range", "format", "suffix", "name", "timeout"),
    "compressai": ("arch", "quality", "metric", "model"),
    "deep-perceptual": ("model",),
    "jpeg": ("quality", "chroma", "optimize"),
    "jpeg2000": ("rate",),
    "jxl": ("quality", "effort"),
    "lpips": (),
    "lpips-vgg": (),
    "ms-ssim": (),
    "pico": ("bits", "mask", "seed", "model", "generator"),
    "psnr": (),
    "reward": ("games", "seed", "frames", "model", "env"),
    "rl-agent": ("quality", "stream", "model"),
    "road-progress": ("user", "tracks", "seed"),
    "saliency": ("quality", "tune", "saliency", "mask", "strength", "model"),
    "salient-psnr": ("saliency",),
    "ssimulacra2": (),
    "webp": ("quality", "method"),
}
