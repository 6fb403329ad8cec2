"""A COCO annotation file, looked up by image name."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from picodec import InputError
from picodec.toolkit import describe, read_json

BOX_FORMAT = "a box is left, top, width and height, in pixels"


@dataclass
class Truth:
    """One image's objects, in COCO's own format."""

    height: int
    width: int
    objects: list[dict[str, Any]] = field(default_factory=list)


def _key(image_id: object) -> str:
    return str(image_id).removesuffix(".0")


def have_masks(truths: Sequence[Truth]) -> bool:
    return all(entry["segmentation"] for truth in truths for entry in truth.objects)


def doubts_about(truths: Sequence[Truth]) -> Iterator[str]:
    """Signs that the file does not follow COCO's conventions."""
    objects = [(entry, truth) for truth in truths for entry in truth.objects]
    outside = sum(overhangs(entry["bbox"], t.height, t.width, 0.02) for entry, t in objects)
    if outside > len(objects) / 10:
        yield f"has {outside} boxes that leave their picture; {BOX_FORMAT}"
    if objects and all(max(entry["bbox"]) <= 1 for entry, _ in objects):
        yield f"has only boxes within one pixel; {BOX_FORMAT}"
    if 0 < (bare := sum(not entry["segmentation"] for entry, _ in objects)) < len(objects):
        yield f"has no mask for {bare} of {len(objects)} objects, so mask AP is left out"


def overhangs(box: Sequence[float], height: int, width: int, share: float) -> bool:
    """Whether a box has a negative side, or passes the far edges by this share of the picture."""
    left, top, across, down = box
    beyond = left + across > (1 + share) * width + 1 or top + down > (1 + share) * height + 1
    return beyond or min(across, down) < 0


class Annotations:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._by_stem: dict[str, list[tuple[PurePosixPath, Truth]]] = defaultdict(list)
        content = read_json(path)
        try:
            self._read(content)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path} is not a COCO instances file ({describe(error)})") from error

    def _read(self, content: Any) -> None:
        by_id = {}
        for image in content["images"]:
            name = PurePosixPath(image["file_name"].replace("\\", "/"))
            if _key(image["id"]) in by_id:
                raise ValueError(f"two images have the id {image['id']}")
            by_id[_key(image["id"])] = truth = Truth(int(image["height"]), int(image["width"]))
            self._by_stem[name.stem].append((name, truth))
        listed = content.get("categories") or []
        self.categories = {int(each["id"]): str(each.get("name") or "") for each in listed}
        if len(self.categories) < len({(int(each["id"]), each.get("name")) for each in listed}):
            raise ValueError("two categories share an id")
        for entry in content["annotations"]:
            # Subsets are often cut by shortening the list of images alone.
            if (owner := by_id.get(_key(entry["image_id"]))) is not None:
                left, top, width, height = map(float, entry["bbox"])
                if not math.isfinite(left + top + width + height):
                    raise ValueError(f"annotation {entry.get('id')} has the box {entry['bbox']}")
                owner.objects.append(
                    {
                        "category_id": int(entry["category_id"]),
                        "bbox": [left, top, width, height],
                        "area": float(entry.get("area") or width * height),
                        "iscrowd": int(entry.get("iscrowd") or 0),
                        "segmentation": entry.get("segmentation"),
                    }
                )

    def of(self, image_name: str) -> Truth:
        """The suffix may differ, so that lossless copies of the images work too."""
        name = PurePosixPath(image_name)
        named = self._by_stem.get(name.stem, [])
        if len(named) > 1:
            named = [entry for entry in named if f"/{name}".endswith(f"/{entry[0]}")]
        if len(named) != 1:
            raise InputError(
                f"{self._path} has no single entry for {image_name}; "
                "leave that image out, or drop annotations= to compare with the originals"
            )
        return named[0][1]
