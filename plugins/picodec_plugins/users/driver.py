"""A simulated driver for CarRacing, who steers towards the road that it sees ahead."""

import numpy as np

from picodec import Image, Options, User, as_image
from picodec.datasets import fit_to
from picodec.datasets.driving import FRAME

CAR_ROW, CAR_COLUMN = 54.0, 31.5
LOOK_AHEAD, DEPTH_OF_VIEW = 22.0, 5.0
STRAIGHT_WITHIN = 0.2


class Driver(User[Options]):
    def __call__(self, image: Image) -> str:
        red, green, blue = fit_to(as_image(image), FRAME).astype(np.float32).transpose(2, 0, 1)
        # The road is grey, and the grass has about 100 levels more green than red or blue.
        road = np.clip(1.3 - np.abs(green - (red + blue) / 2) / 50, 0, 1)
        rows, columns = np.indices(road.shape)
        ahead, aside = CAR_ROW - rows, columns - CAR_COLUMN
        ring = np.exp(-0.5 * ((np.hypot(ahead, aside) - LOOK_AHEAD) / DEPTH_OF_VIEW) ** 2)
        seen = road * ring * (ahead > 2)
        bearing = (seen * np.arctan2(aside, ahead)).sum() / (seen.sum() + 1e-6)
        return "straight" if abs(bearing) < STRAIGHT_WITHIN else "right" if bearing > 0 else "left"
