"""A COCO annotation file, looked up by image name."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from picodec import InputError
from picodec.toolkit import describe, read_json


@dataclass
class Truth:
    """One image's objects, in COCO's own format."""

    height: int
    width: int
    objects: list[dict[str, Any]] = field(default_factory=list)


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
            by_id[int(image["id"])] = truth = Truth(int(image["height"]), int(image["width"]))
            self._by_stem[name.stem].append((name, truth))
        self.has_masks = True
        for entry in content["annotations"]:
            # Subsets are often cut by shortening the list of images alone.
            if (owner := by_id.get(int(entry["image_id"]))) is not None:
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
                self.has_masks = self.has_masks and bool(entry.get("segmentation"))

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
