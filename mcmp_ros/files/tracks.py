"""Recorded tracks of movers: lines of `frame person x y`, or a table with time, name, x and y."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files import table
from mcmp_ros.files.table import Column, Row
from mcmp_ros.files.text import FilePath, about, read_text
from mcmp_ros.limits import MAX_TRACK_BYTES, MAX_TRACK_TIME
from mcmp_ros.world.shapes import coordinates

_FRAME = 0.04  # s
_FRAMED = ["frame", "person", "x", "y"]
_TIME = re.compile(r"(?:t|time|(?:time ?)?stamp|(?=sec))(?: ?(?:in )?\b(\w+))?")
_SECONDS = {**dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0), "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_NAME = re.compile(r"(name|id|(person|pedestrian|ped|mover|agent|track|child frame)( ?(id|name))?)")
_EXPECTED = "Expected lines of `frame person x y`, or a table under the header time, name, x, y."
_TOO_FAST = 30.0  # m/s, of the median stride
_LONGEST_GAP = 2.5  # s without a sample, after which a mover has left


class Walk(NamedTuple):
    """One mover's places, as x + iy, at rising times."""

    times: Floats
    places: Floats


def load_tracks(path: FilePath) -> list[Walk]:
    """Raises InvalidInput, naming the file and the line."""
    with about(path):
        lines = read_text(path, MAX_TRACK_BYTES).splitlines()
        delimiter = table.delimiter_of(lines) or " "
        header, rows = table.header_and_body(table.rows_of(lines, delimiter))
        if header is None or [cell.lower() for cell in header.cells] == _FRAMED:
            name, columns = 1, _framed_columns(rows, header is not None or delimiter in " \t")
        else:
            name, columns = _named_columns(header, rows)
        values = np.array(table.numbers_of(rows, columns, delimiter))
        if columns[2].unit == _FRAME and (parts := np.flatnonzero(values[:, 2] % 1)).size:
            raise InvalidInput(f"line {rows[parts[0]].line}: A frame must be a whole number. {_EXPECTED}")
        values *= [column.unit for column in columns]
        places = coordinates("The places", values[:, :2], (-1, 2)) @ np.array([1, 1j])
        if not np.isfinite(values[:, 2]).all():
            raise InvalidInput("The times must be finite.")
        names = [_name(row, name) for row in rows]
        _check_repeats(rows, names, values)
        walks = walks_of(names, values[:, 2], places)
    if lone := len(set(zip(names, values[:, 2], strict=True))) - sum(len(walk.times) for walk in walks):
        logging.getLogger("mcmp_ros").warning(
            "%s: Left out samples whose name has no other within %g s: %d.", path, _LONGEST_GAP, lone
        )
    return walks


def walks_of(names: Sequence[str], times: Floats, places: Floats) -> list[Walk]:
    """From samples in any order. A name that comes back after a gap is a new walk. Raises InvalidInput."""
    _, numbers = np.unique(names, return_inverse=True)
    order = np.lexsort((times, numbers))
    order = order[np.append(True, (np.diff(times[order]) > 0) | (np.diff(numbers[order]) > 0))]
    times, places = times[order], places[order]
    goes_on = (np.diff(numbers[order]) == 0) & (np.diff(times) <= _LONGEST_GAP)
    spans, strides = np.diff(times)[goes_on], np.abs(np.diff(places))[goes_on]
    if not goes_on.any():
        raise InvalidInput(
            f"No mover has two samples within {_LONGEST_GAP:g} s. Give each one lasting name, and times in s."
        )
    if (speed := np.median(strides / spans)) > _TOO_FAST:
        raise InvalidInput(f"The movers go at {speed:.0f} m/s. Check that places are in m, and times in s.")
    if spans.sum() > MAX_TRACK_TIME:
        raise InvalidInput(f"The tracks last over the limit of {MAX_TRACK_TIME:,.0f} s. Give a part of them.")
    cuts = np.flatnonzero(~goes_on) + 1
    walks = map(Walk, np.split(times, cuts), np.split(places, cuts))
    return sorted((walk for walk in walks if len(walk.times) > 1), key=lambda walk: walk.times[0])


def _framed_columns(rows: list[Row], may_be_framed: bool) -> list[Column]:
    """x, y and the time. A CSV table without a header more likely has seconds than frames."""
    if not rows:
        raise InvalidInput(f"There are no tracks. {_EXPECTED}")
    for row in rows:
        if len(row.cells) != len(_FRAMED) or not may_be_framed:
            raise InvalidInput(
                f"line {row.line}: Cannot tell what {' '.join(row.cells)!r:.60} is. {_EXPECTED}"
            )
    return [Column(2, 1.0), Column(3, 1.0), Column(0, _FRAME)]


def _named_columns(header: Row, rows: list[Row]) -> tuple[int, list[Column]]:
    """The name's column, and those of x, y and the time."""
    titles = [" ".join(re.findall(r"[^\W_]+", cell.lower())) for cell in header.cells]
    times = {
        place: _SECONDS[unit]
        for place, title in enumerate(titles)
        if (match := _TIME.fullmatch(title)) and (unit := match[1] or "") in _SECONDS
    }
    names = [place for place, title in enumerate(titles) if _NAME.fullmatch(title)]
    for what, found in (("`time`, in s or as `time (ms)`", list(times)), ("`name`", names)):
        if len(found) != 1:
            among = ", ".join(header.cells[place] for place in found or range(len(titles)))
            raise InvalidInput(f"line {header.line}: Just one of {among!r:.80} must be {what}.")
    return names[0], [*table.named_columns(header, rows)[:2], Column(*times.popitem())]


def _name(row: Row, place: int) -> str:
    """7 and 7.0 are one mover, and so are Anna and anna."""
    name = unicodedata.normalize("NFKC", "".join(row.cells[place : place + 1])).casefold()
    if not name:
        raise InvalidInput(f"line {row.line}: The mover has no name.")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", name)


def _check_repeats(rows: list[Row], names: list[str], values: Floats) -> None:
    seen: dict[tuple[str, float], tuple[float, float]] = {}
    for row, name, (x, y, time) in zip(rows, names, values.tolist(), strict=True):
        if seen.setdefault((name, time), (x, y)) != (x, y):
            raise InvalidInput(
                f"line {row.line}: {name!r:.40} is in two places at one time. Give each mover its own name, "
                "and the times enough digits."
            )
