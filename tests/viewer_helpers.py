import base64
import io
import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import numpy as np
from PIL import Image

from picodec_eval.api import reopen
from picodec_eval.viewer.answers import Answers
from picodec_eval.viewer.server import listen

MAPPED = """
import pathlib
import numpy as np
import picodec
import pydantic

pathlib.Path(__file__).with_name("imported").touch()


class Options(picodec.Options):
    quality: int = picodec.knob(50, 1, 99, sweep=[20, 50, 80])
    side: int = picodec.option(300, "of a region")
    mask: pydantic.FilePath | None = picodec.option(None, "unused", encoder_only=True)


class Mapped(picodec.Codec[Options]):
    def encode(self, image):
        return picodec.get_codec("jpeg", quality=self.options.quality).encode(image)

    def decode(self, data):
        return picodec.get_codec("jpeg").decode(data)

    def saliency_map(self, data):
        return picodec.RegionMap(np.array([[0.0, 1.0]]), self.options.side)

    def bit_map(self, data):
        return picodec.RegionMap(np.array([[2.0, 6.0]]) * len(data), self.options.side)


@picodec.hookimpl
def picodec_plugins():
    yield picodec.Plugin("codec", "m", Mapped)
"""


class Viewer:
    def __init__(self, server):
        self.address, self.port = server.address, server.server_address[1]
        self.run = json.loads(self.get("/api/run")[1])

    def get(self, path, **headers):
        with closing(HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return reply.status, reply.read()

    def ask(self, route, **query):
        usual = {"run": self.run["identity"], "set": 0, "image": 0}
        return self.get(f"/api/{route}?{urlencode(usual | query)}")

    def facts(self, point, **query):
        return json.loads(self.ask("picture", point=point, **query)[1])

    def map(self, point, kind):
        return json.loads(self.ask("map", point=point, kind=kind)[1])

    def tile(self, point, **query):
        png = self.ask("tile", **{"point": point, "level": 0, "column": 0, "row": 0} | query)[1]
        return np.array(Image.open(io.BytesIO(png)))


@contextmanager
def viewing(*folders, **options):
    with reopen(folders, None, None, []) as analyses:
        answers = Answers(analyses, **options)
    with listen(answers, 0) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield Viewer(server)
        finally:
            server.shutdown()


def staged(page):
    """The pixels on the stage once nothing is loading, without the empty space around them."""
    page.wait_for_selector("[aria-busy=true]", state="detached")
    address = page.locator("#stage > canvas").evaluate("canvas => canvas.toDataURL()")
    canvas = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    return np.array(canvas.crop(canvas.getchannel("A").getbbox()).convert("RGB"))


def enlarged(image, zoom):
    return image.repeat(zoom, 0).repeat(zoom, 1)
