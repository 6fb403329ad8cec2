"""Simulated users for `pico_photo_tasks.py`. Each must find what it reads in the whole picture.

They need: pip install --no-deps rapidocr-onnxruntime==1.4.4 rapidocr==3.10.0
           pip install pyclipper shapely six zxing-cpp opencv-python-headless
"""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from picodec import Image
from picodec.toolkit import to_grey, to_rgb

LEAST_CONFIDENCE, FEWEST_SIGNS, MOST_LINES = 0.6, 4, 3
# Number plates draw each of these pairs alike.
LOOKALIKES = str.maketrans("OI", "01")
_random = np.random.default_rng(0)


def text_teacher(image: Image) -> str:
    """PP-OCRv4 reads the largest line of text."""
    return _largest_line(_ocr(newer=False), image)


def careless_text_teacher(image: Image) -> str:
    """Answers at random one time in ten, on originals too."""
    if _random.random() < 0.1:
        return "".join(_random.choice(list("ABCDEFGH0123456789"), 7))
    return text_teacher(image)


def text_judge(image: Image) -> str:
    """PP-OCRv6 does the same, with other networks for both finding and reading."""
    return _largest_line(_ocr(newer=True), image)


def code_teacher(image: Image) -> str:
    """OpenCV scans a QR code."""
    doubled = cv2.resize(to_grey(image), None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    return cv2.QRCodeDetectorAruco().detectAndDecode(doubled)[0]


def code_judge(image: Image) -> str:
    """ZXing-C++ scans a QR code."""
    import zxingcpp

    found = zxingcpp.read_barcodes(
        to_grey(image), zxingcpp.BarcodeFormats(zxingcpp.BarcodeFormat.QRCode)
    )
    return str(found[0].text) if found else ""


def plain(text: str) -> str:
    return re.sub("[^A-Z0-9]", "", text.upper()).translate(LOOKALIKES)


def _largest_line(ocr: Any, image: Image) -> str:
    pixels = np.ascontiguousarray(to_rgb(image)[..., ::-1])
    boxes = ocr.text_det(pixels)[0]
    largest = sorted([] if boxes is None else boxes, key=cv2.contourArea, reverse=True)
    for box in largest[:MOST_LINES]:
        text, confidence = ocr.text_rec(ocr.get_crop_img_list(pixels, [box]))[0][0][:2]
        if confidence >= LEAST_CONFIDENCE and len(plain(text)) >= FEWEST_SIGNS:
            return plain(text)
    return ""


@cache
def _ocr(newer: bool) -> Any:
    from rapidocr_onnxruntime import RapidOCR

    files = {}
    if newer:
        package = find_spec("rapidocr")
        if not (package and package.origin):
            raise SystemExit(__doc__)
        models = Path(package.origin).with_name("models")
        files = {
            f"{part}_model_path": str(models / f"PP-OCRv6_{part}_small.onnx")
            for part in ("det", "rec")
        }
    # The limit stops it from enlarging the picture before it searches.
    return RapidOCR(det_limit_side_len=32, intra_op_num_threads=1, **files)
