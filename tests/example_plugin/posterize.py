import io

import numpy as np
from PIL import Image

import picodec


class PosterizeOptions(picodec.Options):
    bits: int = picodec.knob(4, low=1, high=8, sweep=[2, 3, 4, 6])


class Posterize(picodec.Codec[PosterizeOptions]):
    def encode(self, image):
        step, file = 256 >> self.options.bits, io.BytesIO()
        Image.fromarray(picodec.as_image(image) // step * step + step // 2).save(file, "PNG")
        return file.getvalue()

    def decode(self, data):
        return np.array(Image.open(io.BytesIO(data)))


@picodec.hookimpl
def picodec_plugins():
    yield picodec.Plugin("codec", "posterize", Posterize, summary="fewer levels, then PNG")
