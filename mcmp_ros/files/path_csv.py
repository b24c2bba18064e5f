"""A path as a table."""

import logging

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.table import (
    Column,
    Row,
    delimiter_of,
    header_and_body,
    is_number,
    named_columns,
    numbers_of,
    rows_of,
)
from mcmp_ros.world.shapes import coordinates

_ADD_A_HEADER = "Name the columns x, y and any z in a row above the numbers."


def csv_positions(text: str, dimension: int) -> Floats:
    """The columns x, y and any z, in metres. Without a header, the world's `dimension` says what they are."""
    lines = text.splitlines()
    delimiter = delimiter_of(lines)
    if not delimiter:
        raise InvalidInput(
            "No line holds a position. Expected a CSV table with x and y, the output of `ros2 topic echo` "
            "for a nav_msgs/Path, or the JSON of `mcmp plan --json`."
        )
    rows = rows_of(lines, delimiter)
    header, rows = header_and_body(rows)
    if header is None:
        rows, columns = _unnamed_columns(rows, dimension)
    else:
        columns = named_columns(header, rows)
    values = numbers_of(rows, columns, delimiter)
    return coordinates("The path", values, (-1, 2), (-1, 3)) * [column.unit for column in columns]


def _unnamed_columns(rows: list[Row], dimension: int) -> tuple[list[Row], list[Column]]:
    """The rows below any titles, and their columns of numbers."""
    first = next((index for index, row in enumerate(rows) if any(map(is_number, row.cells))), None)
    if first is None:
        raise InvalidInput("Every position is in a comment.")
    titles, rows = rows[:first], rows[first:]
    places = [place for place, cell in enumerate(rows[0].cells) if is_number(cell)]
    if titles and sum(map(bool, titles[-1].cells)) >= len(places) > 1:
        names = ", ".join(titles[-1].cells)
        raise InvalidInput(f"line {titles[-1].line}: No x and y are among {names!r:.80}. {_ADD_A_HEADER}")
    for row in rows:
        if len(places) < 2 or [place for place, cell in enumerate(row.cells) if is_number(cell)] != places:
            raise InvalidInput(
                f"line {row.line}: Expected {max(len(places), 2)} numbers, not {', '.join(row.cells)!r:.80}. "
                f"Correct that line, or if there are other columns: {_ADD_A_HEADER.lower()}"
            )
    columns = [Column(place, 1.0) for place in places]
    if len(places) == 3 and dimension == 2 and len({row.cells[places[2]] for row in rows}) == 1:
        logging.getLogger("mcmp_ros").warning("The table has no header, so it is read as x, y and z.")
    elif len(places) > dimension:
        raise InvalidInput(f"It is unclear which of the {len(places)} columns is which. {_ADD_A_HEADER}")
    return rows, columns
