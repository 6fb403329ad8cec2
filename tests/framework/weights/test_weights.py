import functools
import hashlib
import http.server
import threading

import pytest
import safetensors.torch
import torch

from picodec import InputError, WeightsError
from picodec.weights import Carrier, Publisher, Weights, torch_weights
from picodec.weights.imagenet import BACKBONES
from picodec.weights.statedict import load_state_dict

CONTENT = b"weights"
SHA = hashlib.sha256(CONTENT).hexdigest()


def unpack(path):
    return {"w.onnx": path.read_bytes()}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A package index on loopback, and an empty cache."""
    root = tmp_path / "served"
    (root / "simple" / "box").mkdir(parents=True)
    (root / "simple" / "box" / "index.html").write_text('<a href="../../box.whl#sha256=0">x</a>')
    (root / "box.whl").write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setenv("PIP_INDEX_URL", f"{url}/simple")
        monkeypatch.setenv("PIP_EXTRA_INDEX_URL", f"{url}/simple")
        monkeypatch.setenv("PICODEC_CACHE", str(tmp_path / "cache"))
        yield url
        running.shutdown()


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
