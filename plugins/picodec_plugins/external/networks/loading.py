"""The network that the `compressai` codec's options name, ready to code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from picodec import InputError, UsageError, WeightsError
from picodec.learned import load_state_dict, pick_device
from picodec.toolkit import describe, require
from picodec.weights import torch_weights
from picodec_plugins.external.networks.building import Blueprint
from picodec_plugins.external.networks.calling import Network
from picodec_plugins.external.networks.research import import_network, research_code
from picodec_plugins.external.networks.weights import update_tables


def find_architecture(arch: Any) -> Any:
    """A class of CompressAI's registry, or what an import path names."""
    if not isinstance(arch, str):
        return arch
    if "." in arch:
        return import_network(arch)
    require("the codec 'compressai'", "compressai", "compressai")
    with research_code():
        from compressai.registry import MODELS
        from compressai.zoo import image
    known = MODELS | {k.replace("_", "-"): kind for k, kind in image.model_architectures.items()}
    stills = {
        k: v for k, v in known.items() if not {"video", "pointcloud"} & set(v.__module__.split("."))
    }
    if arch not in stills:
        raise UsageError(
            f"CompressAI has no image model '{arch}'; write an import path such as mynet.Net, "
            f"or choose from: {', '.join(sorted(stills))}"
        )
    return stills[arch]


def load_own(
    arch: Any,
    name: str,
    model: Path | None,
    part: str | None,
    given: Mapping[str, Any],
    device: str,
) -> Network:
    blueprint = Blueprint(find_architecture(arch), name, given)
    module = blueprint.trained(model, part)[0] if model else blueprint.self_loading()
    module.eval().requires_grad_(False)
    if hasattr(module, "compress"):
        with research_code():
            update_tables(module)
    network = Network(module.to(pick_device(device)), name, blueprint.others)
    network.device = pick_device(device)
    return network


def zoo_weights(arch: str, metric: str, quality: int, name: str) -> Path:
    """The published checkpoint, from the cache or the publisher."""
    find_architecture(arch)
    from compressai.zoo import image, image_vbr

    variable_rate = arch.endswith("-vbr")
    urls = (image_vbr if variable_rate else image).model_urls.get(arch, {}).get(metric, {})
    if not (url := urls if variable_rate else urls.get(quality)):
        raise UsageError(
            f"the zoo has no {arch} for {metric} at quality {quality}; "
            "give your own with model=FILE"
        )
    try:
        return torch_weights(name, url).path()
    except WeightsError as error:
        command = f"'picodec fetch compressai:arch={arch}:metric={metric}:quality={quality}'"
        raise WeightsError(describe(error).replace("'picodec fetch'", command)) from error


def load_zoo(arch: str, path: Path, part: str | None, quality: int, device: str) -> Network:
    """An architecture of the zoo, whose stride and conventions are known."""
    kind, variable_rate = find_architecture(arch), arch.endswith("-vbr")
    scaled_prior = variable_rate and any("gayn2zqstep" in key for key in load_state_dict(path))
    blueprint = Blueprint(kind, arch, {"vr_entbttlnck": True} if scaled_prior else {})
    module: Any = blueprint.trained(path, part)[0].eval().requires_grad_(False)
    if variable_rate and quality > len(module.Gain):
        raise InputError(f"{path} has {len(module.Gain)} levels; choose a lower quality")
    module.update(
        force=True, **({"scale": module.Gain[quality - 1].abs()} if variable_rate else {})
    )
    return Network(
        module.to(pick_device(device)), arch, {"s": quality - 1} if variable_rate else {}
    )
