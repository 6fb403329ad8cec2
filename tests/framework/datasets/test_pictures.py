import gzip
import struct

import numpy as np
import pytest

import picodec
from helpers import photo, printed_digits
from picodec import Domain, InputError
from picodec.datasets.pictures import label_of, read_idx, read_training_pictures


def write_idx(folder, prefix, count, pack=gzip.compress, suffix=".gz"):
    images, labels = printed_digits(count)
    file = folder / f"{prefix}-images-idx3-ubyte{suffix}"
    file.write_bytes(pack(struct.pack(">4I", 0x803, *images.shape) + images.tobytes()))
    header = struct.pack(">2I", 0x801, count)
    (folder / f"{prefix}-labels-idx1-ubyte{suffix}").write_bytes(
        pack(header + bytes(labels.tolist()))
    )
    return file


@pytest.mark.parametrize(("pack", "suffix"), [(gzip.compress, ".gz"), (bytes, "")])
def test_idx_files_read_as_labelled_folders(tmp_path, pack, suffix):
    pictures = read_idx(write_idx(tmp_path, "t10k", 12, pack, suffix))
    assert np.array_equal(pictures.images, printed_digits(12)[0])
    assert pictures.names[11] == "t10k/1/00011"
    assert "".join(map(label_of, pictures.names)) == "012345678901"


def test_a_run_reads_idx_files(tmp_path, pico_eval):
    work = "--codec=jpeg:quality=90", "--metric=action-accuracy", "--limit=5", "--jobs=0"
    done = pico_eval("run", write_idx(tmp_path, "t10k", 12), *work, "--out", tmp_path / "run")
    assert done.status == 0
    assert (tmp_path / "run" / "results.csv").read_text().count("t10k/") == 5


def test_a_cut_idx_file_is_refused(tmp_path):
    file = write_idx(tmp_path, "train", 12)
    whole = file.read_bytes()
    for damaged in (whole[:-200], b"", b"\0\0\x08\x03" + b"\xff" * 12):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="not a whole IDX file"):
            read_idx(file)


def test_training_on_a_folder_of_mnist_leaves_its_test_set_out(tmp_path):
    write_idx(tmp_path, "t10k", 3)
    write_idx(tmp_path, "train", 5)
    assert {name[:5] for name in read_training_pictures([tmp_path]).names} == {"train"}


def test_mixed_pictures_get_one_shape(tmp_path):
    picodec.write_image(tmp_path / "a.png", photo("coffee", 90, 200))
    picodec.write_image(tmp_path / "b.png", photo("camera", 30, 20))
    assert read_training_pictures([tmp_path]).domain == Domain(64, 64, grey=False)
    assert read_training_pictures([tmp_path], 16).images.shape == (2, 16, 16, 3)
