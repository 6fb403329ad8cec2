"""Plugins that log their calls and misbehave on request."""

import io
import os
import signal
import time
import zlib
from pathlib import Path

import numpy as np

import picodec


def log(line):
    with Path(os.environ["CALL_LOG"]).open("a") as file:
        file.write(f"{line}\n")


class FaultOptions(picodec.Options):
    fault: str = "none"
    width: int = picodec.option(0, "misbehave only on images this wide; 0 for all")

    def strike(self, image):
        if self.width not in (0, image.shape[1]):
            return
        if self.fault == "raise":
            raise RuntimeError("it broke")
        if self.fault == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        if self.fault == "hang":
            time.sleep(3600)
        while self.fault == "gate" and not Path(os.environ["CALL_LOG"] + ".open").exists():
            time.sleep(0.05)


class StepOptions(FaultOptions):
    step: int = picodec.knob(8, 1, 128, sweep=[64, 32, 8], more_bits_when_higher=False)


class Faulty(picodec.Codec[StepOptions]):
    def encode(self, image):
        image, fault, step = picodec.as_image(image), self.options.fault, self.options.step
        log(f"encode {image.shape[1]} {step} {os.getpid()} {os.environ.get('OMP_NUM_THREADS')}")
        print("chatter on standard output")
        self.options.strike(image)
        if fault == "cheat":
            self.kept = image
            return b"?"
        if fault == "even" and image.shape[0] % 2:
            image = image[1:]
        if fault == "backwards":
            step = 129 - step
        file = io.BytesIO()
        np.save(file, image // step * (1 if fault == "knob" else step))
        return zlib.compress(file.getvalue()) + (os.urandom(4) if fault == "random" else b"")

    def decode(self, data):
        if self.options.fault == "cheat":
            return self.kept
        if self.options.fault == "lenient" and len(data) < 1000:
            return np.zeros((1, 1), np.uint8)
        scale = self.options.step if self.options.fault == "knob" else 1
        return np.load(io.BytesIO(zlib.decompress(data))) * np.uint8(scale)


class Gap(picodec.PreparedEvaluator[FaultOptions]):
    higher_is_better = False

    def prepare(self, original):
        log(f"prepare {original.shape[1]}")

        def score(picture):
            log(f"score {self.device}")
            self.options.strike(picture)
            return (
                np.nan if self.options.fault == "nan" else np.abs(picture - 1.0 * original).mean()
            )

        return score


class LeftHalf(picodec.Saliency):
    def __call__(self, image):
        height, width = image.shape[:2]
        return np.tile(np.arange(width) < width // 2, (height, 1)).astype(np.float32)


class Brightness(picodec.User):
    def __call__(self, image):
        return "bright" if image.mean() > 127 else "dark"


class Blob(picodec.Detector):
    """Finds the white pixels."""

    segments = True

    def __call__(self, image):
        log("detect")
        mask = np.atleast_3d(image).min(2) > 200
        if mask.any():
            rows, columns = np.nonzero(mask)
            box = columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1
            yield picodec.Detection(1, 0.9, box, mask)


@picodec.hookimpl
def picodec_plugins():
    return [
        picodec.Plugin("codec", "faulty", Faulty),
        picodec.Plugin("evaluator", "gap", Gap),
        picodec.Plugin("saliency", "left-half", LeftHalf),
        picodec.Plugin("user", "brightness", Brightness),
        picodec.Plugin("detector", "blob", Blob),
        picodec.Plugin("codec", "heavy", "absent:Codec", extra="heavy", needs=("absent",)),
    ]
