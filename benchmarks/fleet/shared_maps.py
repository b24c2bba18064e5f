"""Floor plans from the maps in the folder `shared`, beside the checkout."""

from pathlib import Path

import numpy as np
import yaml
from numpy.random import Generator
from PIL import Image

from .geometry import CELL, Mask

FOLDER = Path(__file__).absolute().parents[3] / "shared" / "maps"
NAMES = ("clutter_100m", "depot", "small_warehouse", "tb3_sandbox", "warehouse", "willow")
_LONGEST_SIDE = round(31 / CELL)


def are_present() -> bool:
    return all((FOLDER / name).is_dir() for name in NAMES)


def floor_plan(name: str, rng: Generator) -> Mask:
    """All that is not free is solid. Of a large map, it is a random part."""
    path = min((FOLDER / name).glob("*.yaml"))
    about = yaml.safe_load(path.read_text())
    with Image.open(path.parent / about["image"]) as image:
        size = [round(side * about["resolution"] / CELL) for side in image.size]
        shade = np.asarray(image.convert("L").resize(size, Image.Resampling.NEAREST))[::-1] / 255
    solid = (shade if about["negate"] else 1 - shade) >= about["free_thresh"]
    row, column = (rng.integers(max(1, side - _LONGEST_SIDE)) for side in solid.shape)
    return solid[row : row + _LONGEST_SIDE, column : column + _LONGEST_SIDE]
