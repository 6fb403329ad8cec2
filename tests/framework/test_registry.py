import subprocess
import sys

import numpy as np
import pytest

import picodec


def test_a_typo_gets_a_suggestion():
    with pytest.raises(picodec.UsageError, match="did you mean 'jpeg'"):
        picodec.get_codec("jpg")
    with pytest.raises(picodec.UsageError, match="did you mean 'quality'"):
        picodec.get_codec("jpeg", qualty=3)


@pytest.mark.parametrize("option", ["quality=0", "quality=high", "quality=1.5", "chroma=411"])
def test_a_bad_value_is_named(option):
    with pytest.raises(picodec.UsageError, match=f"{option} is invalid"):
        picodec.get_codec(f"jpeg:{option}")


def test_a_spec_and_keywords_give_the_same_codec():
    assert (
        picodec.get_codec("jpeg:quality=5:chroma=444").options
        == picodec.get_codec("jpeg", quality=5, chroma="444").options
    )


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("raises", "raise ImportError('no such library')"),
        ("exits", "raise SystemExit(1)"),
        ("no_hook", "x = 1"),
        ("junk", "import picodec\n@picodec.hookimpl\ndef picodec_plugins(): return [1]"),
    ],
)
def test_a_broken_plugin_is_a_warning(install, name, source):
    install(name, source)
    with pytest.warns(picodec.PicodecWarning, match=f"{name} 1.0"):
        assert picodec.get_codec("jpeg").name == "jpeg"


def test_a_clash_names_both_packages_and_spares_other_names(install):
    hook = "def picodec_plugins(): return [picodec.Plugin('codec', 'jpeg', 'x:y')]"
    install("rival", f"import picodec\n@picodec.hookimpl\n{hook}")
    with pytest.raises(picodec.PluginError) as error:
        picodec.get_codec("jpeg")
    assert "rival 1.0" in str(error.value)
    assert "picodec 0." in str(error.value)
    assert picodec.get_codec("webp").name == "webp"


def test_a_missing_extra_gives_the_install_command(faulty, cli):
    with pytest.raises(picodec.PluginError, match=r"pip install '\.\[heavy\]'"):
        picodec.get_codec("heavy")
    assert "unavailable: the codec 'heavy' needs absent" in cli("list").out


def test_saliency_and_user_plugins(faulty):
    image = np.full((2, 4), 200, np.uint8)
    assert picodec.get_user("brightness")(image) == "bright"
    assert picodec.get_saliency("left-half")(image).tolist() == [[1, 1, 0, 0]] * 2


def test_list_shows_options(cli):
    listing = cli("list").out
    assert "qp=29" in listing
    assert "444 | 422 | 420" in listing
    assert "deep-perceptual" in listing


@pytest.mark.parametrize(
    "call",
    ["picodec --help", "picodec list", "picodec train saliency --help", "picodec_eval run --help"],
)
def test_help_and_list_do_not_import_torch(call):
    command = [sys.executable, "-X", "importtime", "-m", *call.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "picodec.registry" in imports
    assert " torch" not in imports
