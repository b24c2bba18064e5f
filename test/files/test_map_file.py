import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import load_map, save_map
from mcmp_ros.world.grid import Grid

SHARED_MAPS = Path(__file__).parents[3] / "shared" / "maps"
GRAYS = np.array([[0, 205, 254], [254, 254, 0]], dtype=np.uint8)
CELLS = [[0, 0, 100], [100, -1, 0]]  # The image's top row is the grid's last.


@pytest.fixture
def load(tmp_path):
    def load(picture=GRAYS, name="map.pgm", save=None, **keys):
        folder = tmp_path / "étage 2"
        folder.mkdir(exist_ok=True)
        if isinstance(picture, bytes):
            (folder / name).write_bytes(picture)
        else:
            image = Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture
            image.save(folder / name, **(save or {}))
        usual = {"image": name, "resolution": 0.05, "origin": [1, 2, 0], "negate": 0}
        keys = usual | {"occupied_thresh": 0.65, "free_thresh": 0.196} | keys
        lines = [f"{key}: {value}\n" for key, value in keys.items() if value is not None]
        (folder / "map.yaml").write_text("".join(lines), encoding="utf-8")
        return load_map(folder / "map.yaml")

    return load


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a b é.pgm", "L"), ("a.ppm", "RGB"), ("a.png", "L"), ("a.png", "LA"), ("a.png", "P"),
        ("a.png", "RGB"), ("a.png", "RGBA"), ("a.bmp", "L"), ("a.bmp", "RGB"),
        ("a.gif", "P"), ("a.tif", "L"),
    ],
)  # fmt: skip
def test_image_formats(load, name, mode):
    assert load(Image.fromarray(GRAYS).convert(mode), name).cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("name", "picture"),
    [
        ("text.pgm", b"P2\n# CREATOR: map_saver\n3 2\n255\n0 205 254\n254 254 0\n"),
        ("few_levels.pgm", b"P5 3 2 15\n" + bytes([0, 12, 15, 15, 15, 0])),
        ("wide.pgm", b"P5 3 2 65535\n" + (GRAYS.astype(int) * 257).astype(">u2").tobytes()),
        ("wide.png", GRAYS.astype(np.uint16) * 257),
    ],
)
def test_other_depths(load, name, picture):
    assert load(picture, name).cells.tolist() == CELLS


def test_one_bit_and_colour(load):
    assert load(Image.fromarray(GRAYS > 0), "a.pbm").cells.tolist() == [[0, 0, 100], [100, 0, 0]]
    colours = np.array([[[255, 0, 0], [0, 255, 0], [255, 255, 0]]], dtype=np.uint8)  # Luma 76, 150 and 226.
    assert load(colours, "a.png").cells.tolist() == [[100, -1, 0]]


def test_modes_negation_and_thresholds(load):
    grays = np.array([[0, 51, 100, 101, 153, 255]], dtype=np.uint8)
    ends = {"free_thresh": 0.1, "occupied_thresh": 0.7}
    assert load(grays, **ends).cells.tolist() == [[100, 100, -1, -1, -1, 0]]
    assert load(grays, mode="Scale", **ends).cells.tolist() == [[100, 100, 85, 84, 50, 0]]
    assert load(grays, mode="RAW", negate=1).cells.tolist() == [[0, 51, 100, -1, -1, -1]]
    for negate in (1, "true", "'1'"):  # 51 and 153 are exactly on the thresholds, which belong to the ends.
        found = load(grays, negate=negate, free_thresh=0.2, occupied_thresh=0.6)
        assert found.cells.tolist() == [[0, 0, -1, -1, 100, 100]]


def test_keys_as_nav2_takes_them(load, tmp_path):
    Image.fromarray(GRAYS).save(tmp_path / "elsewhere.png")
    grid = load(image=tmp_path / "elsewhere.png", resolution="'5e-2'", origin="[-1e1, 2, 0.5]", author="me")
    assert (grid.resolution, grid.origin, grid.cells.tolist()) == (0.05, (-10.0, 2.0, 0.5), CELLS)


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".nan", "-.inf"])
def test_field_case_5_a_yaw_that_is_not_a_number_is_refused(load, yaw):
    with pytest.raises(InvalidInput, match="origin's yaw"):
        load(origin=f"[0, 0, {yaw}]")


def test_field_case_6_a_threshold_that_frees_unknown_gray_is_followed_with_a_warning(load, caplog):
    load()
    load(np.full((2, 2), 254, dtype=np.uint8), free_thresh=0.25)
    assert not caplog.text
    assert load(free_thresh=0.25).cells[1, 1] == 0
    assert "free_thresh 0.25" in caplog.text


def test_field_case_8_what_is_not_opaque_is_unknown(load):
    pixels = np.array([[[254, 255], [254, 254], [0, 0]]], dtype=np.uint8)
    for mode in ("trinary", "scale"):
        assert load(pixels, "a.png", mode=mode).cells.tolist() == [[0, -1, -1]]
    assert load(pixels, "a.png", mode="raw").cells.tolist() == [[-1, -1, 0]]
    keyed = load(GRAYS, "a.png", save={"transparency": 254})
    assert keyed.cells.tolist() == [[-1, -1, 100], [100, -1, -1]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"negate": None}, "lacks negate"),
        ({"image": "''"}, "lacks image"),
        ({"image": "gone.pgm"}, "gone.pgm: No such file"),
        ({"image": "map.yaml"}, "not a PGM"),
        ({"picture": b"P5 30 20 255\n123"}, "Cannot read the image"),
        ({"resolution": 0}, "resolution"),
        ({"resolution": "0,05"}, "resolution must be a finite number"),
        ({"origin": [0, 0]}, "origin must be"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"negate": "maybe"}, "negate"),
        ({"free_thresh": 19.6, "occupied_thresh": 65}, "thresholds"),
        ({"free_thresh": 0.65, "occupied_thresh": 0.196}, "thresholds"),
    ],
)
def test_refusals(load, keys, words):
    with pytest.raises(InvalidInput, match=f"map.yaml: .*{words}"):
        load(**keys)


@pytest.mark.parametrize("side", [10_001, 60_000])
def test_an_oversized_image_is_refused_from_its_header(load, side):
    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT"
    for picture in (png, f"P5 {side} {side} 255\n".encode()):
        with pytest.raises(InvalidInput, match="limit of 100,000,000 cells"):
            load(picture)


@pytest.mark.parametrize("cells", [CELLS, [[-1, 0, 1], [50, 99, 100]]])
def test_a_saved_map_reads_back(tmp_path, cells):
    save_map(Grid(np.array(cells, dtype=np.int8), 1e-5, (-1.5, 2.0, 0.3)), tmp_path / "#1: é.yaml")
    grid = load_map(tmp_path / "#1: é.yaml")
    assert (grid.cells.tolist(), grid.resolution, grid.origin) == (cells, 1e-5, (-1.5, 2.0, 0.3))


@pytest.mark.skipif(not SHARED_MAPS.is_dir(), reason="../shared/maps is not beside this checkout")
def test_a_real_map_has_the_cells_of_its_bytes():
    raw = np.frombuffer((SHARED_MAPS / "tb3_sandbox/tb3_sandbox.pgm").read_bytes()[-(384**2) :], np.uint8)
    cells = load_map(SHARED_MAPS / "tb3_sandbox/tb3_sandbox.yaml").cells
    assert cells[::-1].ravel().tolist() == [{0: 100, 205: -1, 254: 0}[gray] for gray in raw.tolist()]
