import json
import math

import pytest

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.path_file import load_path
from mcmp_ros.files.result import to_json
from mcmp_ros.limits import MAX_STEPS


def test_json_is_strict():
    assert (
        to_json({"a": [math.nan, (math.inf, 0.1)], "é": None})
        == '{"a": [null, [null, 0.1]], "\\u00e9": null}\n'
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_positions_are_all_that_is_read(tmp_path, encoding):
    document = {"status": 3, "trajectory": {"dt": "fast", "velocities": 0, "positions": [[0, 1], [2.5, 3]]}}
    (tmp_path / "path.json").write_text(json.dumps(document), encoding=encoding)
    positions, dt = load_path(tmp_path / "path.json", 2)
    assert (positions.tolist(), dt) == ([[0, 1], [2.5, 3]], None)


def path_of(positions):
    return f'{{"trajectory": {{"positions": {positions}}}}}'


REFUSALS = {
    "empty": "\n",
    "line 1, column 1": "Certified for",
    "Expected an object": "[[0, 1]]",
    "format 2": '{"format": 2}',
    "failed with no_path": '{"status": "no_path", "trajectory": null}',
    "twice": '{"trajectory": 1, "trajectory": 2}',
    "too deeply": "[" * 200_000,
    "no list of positions": path_of("[]"),
    r"positions\[1\]": path_of("[[0, 1], [true, 1]]"),
    "equal length": path_of("[[0, 1], [1]]"),
    "it has nan": path_of("[[0, NaN]]"),
    "it has inf": path_of(f"[[0, {'9' * 5000}]]"),
    "the limit is": path_of([[0, 0]] * (MAX_STEPS + 2)),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals(tmp_path, words):
    (tmp_path / "path.json").write_text(REFUSALS[words])
    with pytest.raises(InvalidInput, match=f"path.json: .*{words}"):
        load_path(tmp_path / "path.json", 2)
