import base64
import functools
import hashlib
import http.server
import os
import re
import threading
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest
import safetensors.torch
import torch

from picodec import InputError, WeightsError
from picodec.weights import Carrier, Publisher, Weights, honouring_offline, torch_weights
from picodec.weights.imagenet import BACKBONES
from picodec.weights.statedict import load_state_dict

CONTENT = b"weights"
SHA = hashlib.sha256(CONTENT).hexdigest()


def unpack(path):
    return {"w.onnx": path.read_bytes()}


class Index(http.server.SimpleHTTPRequestHandler):
    """Under /private it wants a login, /moved redirects, and it is a proxy to itself."""

    def do_GET(self):
        self.server.asked.append(self.path)
        self.path = urlsplit(self.path).path
        login = "Basic " + base64.b64encode(b"me:p@ss").decode()
        if self.path.startswith("/private") and self.headers["Authorization"] != login:
            return self.send_error(401)
        self.path = self.path.removeprefix("/private")
        if not self.path.startswith("/moved"):
            return super().do_GET()
        self.send_response(302)
        self.send_header("Location", "/simple/box/")
        return self.end_headers()

    def do_CONNECT(self):
        self.server.asked.append(f"CONNECT {self.path}")
        self.send_error(403)


@pytest.fixture
def asked():
    return []


@pytest.fixture
def server(tmp_path, monkeypatch, asked):
    """A package index on loopback, an empty cache, and no other way out."""
    root = tmp_path / "served"
    (root / "simple" / "box").mkdir(parents=True)
    (root / "simple" / "box" / "index.html").write_text('<a href="../../box.whl#sha256=0">x</a>')
    (root / "box.whl").write_bytes(CONTENT)
    handler = functools.partial(Index, directory=root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        running.asked = asked
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{running.server_port}"
        for name in [name for name in os.environ if re.search("(?i)^pip_|^uv_|_proxy$", name)]:
            monkeypatch.delenv(name)
        monkeypatch.chdir(tmp_path)
        for name, value in {
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_RETRIES": "0",
            "PIP_INDEX_URL": f"{url}/simple",
            "https_proxy": url,
            "XDG_CONFIG_HOME": tmp_path,
            "NETRC": tmp_path / "netrc",
            "PICODEC_CACHE": tmp_path / "cache",
        }.items():
            monkeypatch.setenv(name, str(value))
        yield url
        running.shutdown()


def box():
    return Weights("w", {"w.onnx": SHA}, (Carrier("Box", "box.whl", SHA, unpack),))


@pytest.mark.parametrize(
    "settings",
    [
        {"PIP_INDEX_URL": "http://me:p%40ss@HOST/private/simple"},
        {
            "PIP_INDEX_URL": "http://HOST/private/simple",
            "netrc": "machine 127.0.0.1 login me password p@ss",
        },
        {"PIP_INDEX_URL": "http://127.0.0.1:1/simple", "PIP_PROXY": "http://HOST"},
        {"PIP_INDEX_URL": "http://HOST/moved/far/away"},
        {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "served"},
        {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "http://HOST/"},
        {"UV_INDEX_URL": "http://HOST/simple"},
        {"pyproject.toml": '[tool.uv.pip]\nno-index = true\nfind-links = ["served"]'},
        {
            "uv.toml": '[[index]]\nname = "a-b"\nurl = "http://HOST/private/simple"',
            "UV_INDEX_A_B_USERNAME": "me",
            "UV_INDEX_A_B_PASSWORD": "p@ss",
        },
    ],
    ids=["login", "netrc", "proxy", "redirect", "folder", "links", "uv", "uv-links", "uv-login"],
)
def test_weights_come_from_wherever_pip_or_uv_would_look(server, asked, monkeypatch, settings):
    monkeypatch.delenv("PIP_INDEX_URL")
    for name, template in settings.items():
        value = template.replace("HOST", server.removeprefix("http://"))
        if name.isupper():
            monkeypatch.setenv(name, value)
        else:
            Path(name).write_text(value)
    assert box().path().read_bytes() == CONTENT
    assert not [request for request in asked if request.startswith("CONNECT")]


def test_no_index_asks_none_and_a_wrong_password_is_not_shown(server, asked, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", server.replace("//", "//me:secret@") + "/private/simple")
    with pytest.raises(WeightsError, match="401") as refusal:
        box().path()
    assert "secret" not in str(refusal.value)
    asked.clear()
    monkeypatch.setenv("PIP_NO_INDEX", "true")
    with pytest.raises(WeightsError, match="no-index"):
        box().path()
    assert asked == []


def test_a_cache_that_cannot_be_written_names_the_variable(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PICODEC_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("PICODEC_OFFLINE", "1")
    with pytest.raises(WeightsError, match="set PICODEC_CACHE"):
        box().path()


def test_offline_stops_another_librarys_download(server, asked, monkeypatch):
    monkeypatch.setenv("PICODEC_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    with pytest.raises(WeightsError, match="PICODEC_OFFLINE"), honouring_offline():
        urlopen(f"{server}/box.whl")
    assert asked == []
    assert urlopen(f"{server}/box.whl").read() == CONTENT


def test_a_carrier_comes_from_the_users_index_and_then_from_the_cache(server, monkeypatch):
    weights = Weights("w", {"w.onnx": SHA}, (Carrier("box", "box.whl", SHA, unpack),))
    assert weights.path().read_bytes() == CONTENT
    weights.path().write_bytes(b"rotten")
    assert weights.path().read_bytes() == CONTENT
    monkeypatch.setenv("PICODEC_OFFLINE", "1")
    assert weights.path().read_bytes() == CONTENT


def test_the_publisher_is_next_when_the_index_lacks_the_carrier(server):
    sources = Carrier("other", "o.whl", SHA, unpack), Publisher(f"{server}/box.whl", SHA, unpack)
    assert Weights("w", {"w.onnx": SHA}, sources).path().read_bytes() == CONTENT


def test_a_wrong_digest_is_refused_before_unpacking(server):
    carrier = Carrier("box", "box.whl", "0" * 64, lambda _: pytest.fail("unpacked"))
    with pytest.raises(WeightsError, match=r"pinned SHA-256.*picodec fetch"):
        Weights("w", {"w.onnx": SHA}, (carrier,)).path()


def test_torch_weights_are_checked_by_their_name_and_cached_as_safetensors(server, tmp_path):
    file = tmp_path / "served" / "net.pth"
    torch.save({"w": torch.ones(2)}, file)
    file = file.rename(
        file.with_name(f"net-{hashlib.sha256(file.read_bytes()).hexdigest()[:8]}.pth")
    )
    cached = torch_weights("net", f"{server}/{file.name}").path()
    assert safetensors.torch.load_file(cached)["w"].tolist() == [1, 1]


def test_an_existing_torch_cache_needs_no_network(tmp_path, monkeypatch, cli):
    state = safetensors.torch.load_file(BACKBONES["alexnet"].path())
    layers = (0, 3, 6, 8, 10)
    renamed = {f"features.{layers[int(key[0])]}{key[1:]}": value for key, value in state.items()}
    (tmp_path / "hub" / "checkpoints").mkdir(parents=True)
    torch.save(renamed, tmp_path / "hub" / "checkpoints" / "alexnet-owt-7be5be79.pth")
    for name, value in {
        "TORCH_HOME": tmp_path,
        "PICODEC_CACHE": tmp_path,
        "PICODEC_OFFLINE": 1,
    }.items():
        monkeypatch.setenv(name, str(value))
    outcome = cli("fetch", "alexnet", "vgg16")
    assert (tmp_path / "alexnet" / "weights.safetensors").exists()
    assert outcome.status == 1
    assert "cannot obtain the weights 'vgg16'" in outcome.err


def test_pickled_code_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save({"w": Trap()}, tmp_path / "a.pth")
    with pytest.raises(InputError, match="no pickled code"):
        load_state_dict(tmp_path / "a.pth")
    assert not (tmp_path / "ran").exists()
