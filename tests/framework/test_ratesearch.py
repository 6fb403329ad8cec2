import pytest

import picodec


@pytest.mark.parametrize("target", [0.1, 0.7, 1.3, 2.9, 50])
def test_the_rate_search_finds_the_nearest_setting(photos, target):
    image = picodec.read_image(photos / "astronaut.png")
    sizes = (picodec.get_codec("jpeg", quality=q).encode(image) for q in range(1, 101))
    best = min(abs(picodec.bits_per_pixel(data, image) - target) for data in sizes)
    assert (
        abs(picodec.encode_at_rate(picodec.get_codec("jpeg"), image, target).bpp - target) == best
    )
