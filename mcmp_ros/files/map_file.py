"""Nav2's map files: a YAML description beside an image. The rules are those of its map server."""

import io
import logging
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image

from mcmp_ros.arrays import Flags
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about, named_in, reason, write_file
from mcmp_ros.files.yaml_file import read_yaml, unquoted
from mcmp_ros.limits import MAX_MAP_CELLS
from mcmp_ros.settings import Rule
from mcmp_ros.world.grid import OCCUPIED, UNKNOWN, Grid

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODE = Rule("trinary", "", choices=("trinary", "scale", "raw"))
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")  # Pillow's PPM covers PGM and PBM.
_UNKNOWN_GRAY = 205  # What map savers write for unexplored space.


def load_map(path: FilePath) -> Grid:
    """Read a Nav2 map YAML and its image. Raises InvalidInput, naming the file and the key."""
    return map_from(read_yaml(path), path)


def map_from(description: Mapping[str, Any], path: FilePath) -> Grid:
    """The map that `description`, the content of the YAML file at `path`, describes."""
    with about(path):
        missing = [key for key in _REQUIRED if description.get(key) in (None, "")]
        if missing:
            raise InvalidInput(f"The map file lacks {', '.join(missing)}, which Nav2 requires too.")
        resolution = _number("resolution", description["resolution"])
        origin = _origin(description["origin"])
        mode = _MODE.checked("mode", str(description.get("mode", "trinary") or "").lower())
        cell_of_gray = _cell_of_gray(description, mode)
        gray, translucent = _read_image(named_in(path, str(description["image"])))
        cells = cell_of_gray[gray]
        if translucent is not None and mode != "raw":
            cells[translucent] = UNKNOWN
        grid = Grid(np.ascontiguousarray(cells[::-1]), resolution, origin)
    if cell_of_gray[_UNKNOWN_GRAY] == 0 and np.any(cells[gray == _UNKNOWN_GRAY] == 0):
        logging.getLogger("mcmp_ros").warning(
            "%s: free_thresh %s makes the gray of unexplored space (205) free, so plans may cross it. "
            "To keep it unknown, use free_thresh 0.196 and mode trinary.",
            path,
            description["free_thresh"],
        )
    return grid


def save_map(grid: Grid, yaml_path: FilePath) -> None:
    """Write `grid` as a map YAML with a PGM of the same name, which Nav2 reads back cell for cell."""
    image_path = Path(yaml_path).with_suffix(".pgm")
    if image_path == Path(yaml_path):
        raise InvalidInput(f"{yaml_path} is the name that the image gets. Give the name of the YAML file.")
    cells = grid.cells[::-1].clip(UNKNOWN, OCCUPIED)
    has_costs = bool(np.any((cells > 0) & (cells < OCCUPIED)))
    gray = cells if has_costs else np.select([cells == 0, cells == OCCUPIED], [254, 0], _UNKNOWN_GRAY)
    image = io.BytesIO()
    Image.fromarray(gray.astype(np.uint8)).save(image, "PPM")
    description = {
        "image": image_path.name,
        "mode": "raw" if has_costs else "trinary",
        "resolution": float(grid.resolution),
        "origin": [float(value) for value in grid.origin],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    write_file(image_path, image.getvalue())
    write_file(
        yaml_path, yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
    )


def _number(key: str, value: Any) -> float:
    number = unquoted(value)
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise InvalidInput(f"{key} must be a finite number, not {value!r}.")
    return float(number)


def _origin(value: Any) -> tuple[float, float, float]:
    if not isinstance(value, list) or len(value) != 3:
        raise InvalidInput(f"origin must be [x, y, yaw], not {value!r}.")
    return _number("origin's x", value[0]), _number("origin's y", value[1]), _number("origin's yaw", value[2])


def _cell_of_gray(description: Mapping[str, Any], mode: str) -> NDArray[np.int8]:
    """The cell for each of the 256 grays. Single precision, as in Nav2, decides ties with a threshold."""
    negate = unquoted(description["negate"])
    if not isinstance(negate, int):
        raise InvalidInput(f"negate must be 0, 1, true or false, not {description['negate']!r}.")
    free, occupied = (_number(key, description[key]) for key in ("free_thresh", "occupied_thresh"))
    grays = np.arange(256)
    if mode == "raw":
        return np.where(grays <= OCCUPIED, grays, UNKNOWN).astype(np.int8)
    if not 0 <= free <= occupied <= 1:
        raise InvalidInput(
            f"The thresholds must keep 0 ≤ free_thresh ≤ occupied_thresh ≤ 1; they are {free:g} and "
            f"{occupied:g}. The usual values are 0.196 and 0.65."
        )
    shade = grays.astype(np.float32) / np.float32(255)
    occupancy = shade if negate else np.float32(1) - shade
    between = np.full(256, float(UNKNOWN))
    if mode == "scale" and free < occupied:
        percent = (occupancy - np.float32(free)) / np.float32(occupied - free) * np.float32(100)
        between = np.floor(percent.astype(float) + 0.5)
    ends = [occupancy <= np.float32(free), occupancy >= np.float32(occupied)]
    return np.select(ends, [0, OCCUPIED], between).astype(np.int8)


def _read_image(path: Path) -> tuple[NDArray[np.uint8], Flags | None]:
    """The 8-bit gray of each pixel, and which are not fully opaque. The size is checked before decoding."""
    too_large = f"The image {path} is larger than the limit of {MAX_MAP_CELLS:,} cells. Crop or coarsen it."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path, formats=_FORMATS) as image:
                if image.width * image.height <= MAX_MAP_CELLS:
                    return _pixels(image)
    except Image.DecompressionBombError:
        pass
    except Image.UnidentifiedImageError:
        raise InvalidInput(f"The image {path} is not a PGM, PNG, BMP, JPEG, GIF or TIFF file.") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InvalidInput(f"Cannot read the image {path}: {reason(error)}.") from None
    raise InvalidInput(too_large)


def _pixels(image: Image.Image) -> tuple[NDArray[np.uint8], Flags | None]:
    if image.mode == "F":
        raise ValueError("its pixels are floating-point; save it with 8 or 16 bits")
    if image.mode.startswith("I"):  # 16-bit gray, which Pillow's own conversion would clip.
        wide = np.asarray(image)
        translucent = wide == image.info["transparency"] if "transparency" in image.info else None
        return (wide.clip(0, 65535) // 257).astype(np.uint8), translucent
    if "A" in image.getbands() or "transparency" in image.info:
        coloured = image.convert("RGBA")
        return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) < 255
    return np.asarray(image.convert("L")), None
