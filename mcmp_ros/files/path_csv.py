"""A path as a table, however a spreadsheet saved it. What could be read in two ways is refused."""

import csv
import logging
import re
from typing import NamedTuple

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.world.shapes import coordinates

_DELIMITERS = "\t;| ,"  # The comma is last, since it may be a decimal mark.
_TITLE_LINES = 100
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?|[-+]?(nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_METRES = {
    "": 1.0,
    "m": 1.0,
    "metre": 1.0,
    "meter": 1.0,
    "metres": 1.0,
    "meters": 1.0,
    "cm": 0.01,
    "mm": 0.001,
}
# Words that may stand around a column's axis, as in `field.pose.position.x` and `X coordinate (m)`.
_QUALIFIERS = re.compile(r"field|pos(e|ition)?|p|(way)?point|coord(inate)?|map|world|translation")
_SUMMARY = re.compile(r"((grand |sub)?total|sum(me|a)?|somme|gesamt|average|mean):?", re.IGNORECASE)
_ADD_A_HEADER = "Name the columns x, y and any z in a row above the numbers."


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Column(NamedTuple):
    place: int
    metres: float


def csv_positions(text: str, dimension: int) -> Floats:
    """The columns x, y and any z, in metres. Without a header, the world's `dimension` says what they are."""
    lines = text.splitlines()
    delimiter = _delimiter(lines[:_TITLE_LINES])
    rows = _rows(lines, delimiter)
    header = next((row for row in rows[:_TITLE_LINES] if _is_header(row)), None)
    rows = [row for row in rows if not row.cells[0].startswith("# ")]  # Unlike #REF!, a comment.
    if header is None:
        rows, columns = _unnamed_columns(rows, dimension)
    else:
        if any(row.line < header.line and all(map(_NUMBER.fullmatch, row.cells[:2])) for row in rows):
            raise InvalidInput(f"line {header.line}: The header stands below numbers. Move it to the top.")
        rows = [row for row in rows if row.line > header.line and row.cells != header.cells]
        columns = _named_columns(header, rows)
    if not rows:
        raise InvalidInput("There are no positions below the header.")
    for row in rows:
        if label := next(filter(_SUMMARY.fullmatch, row.cells), None):
            raise InvalidInput(f"line {row.line}: The row {label!r} is no position. Remove it.")
    cells = [[_cell(row, column) for column in columns] for row in rows]
    _check_decimal_marks(rows, cells, delimiter == "," or columns[0].metres != 1)
    values = [[float(cell.replace(",", ".")) for cell in row] for row in cells]
    return coordinates("The path", values, (-1, 2), (-1, 3)) * [column.metres for column in columns]


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    """Those that are not blank, without the empty cells at their ends."""
    if delimiter == " ":
        lines = [" ".join((line[1:] if _is_commented_header(line) else line).split()) for line in lines]
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"), []
    try:
        for fields in reader:
            cells = [field.strip().lstrip("'").replace("\N{MINUS SIGN}", "-") for field in fields]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise InvalidInput(f"line {reader.line_num}: This is not a CSV table: {error}.") from None
    return rows


def _is_commented_header(line: str) -> bool:
    """As numpy.savetxt writes it."""
    return line.startswith("#") and _is_header(_Row(0, line[1:].split()))


def _delimiter(lines: list[str]) -> str:
    """The first that finds two numbers in a line. Spaces also divide words, so they must find no other."""
    for delimiter in _DELIMITERS:
        for row in _rows(lines, delimiter):
            numbers = sum(map(_is_number, row.cells))
            if numbers >= 2 and (delimiter != " " or numbers == len(row.cells)):
                return delimiter
    raise InvalidInput(
        "No line holds a position. Expected a CSV table with x and y, the output of `ros2 topic echo` for a "
        "nav_msgs/Path, or the JSON of `mcmp plan --json`."
    )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not cell.endswith(",")


def _axis_and_unit(name: str) -> tuple[str, str]:
    """Both are empty for a column that is no position, such as `orientation.x` or `x velocity`."""
    name, _, unit = re.sub(r"(?<=[a-z])(?=[XYZ]\b)", " ", name).lower().replace("[", "(").partition("(")
    name = re.sub(r"\b(p|pos)([xyz])\b", r"\2", name)
    words = [word for word in re.findall(r"[^\W_]+", name) if not _QUALIFIERS.fullmatch(word)]
    if len(words) == 2 and words[1] in _METRES:
        unit = words.pop()
    return (words[0], unit.strip(")] ")) if words in (["x"], ["y"], ["z"]) else ("", "")


def _is_header(row: _Row) -> bool:
    return {"x", "y"} <= {_axis_and_unit(cell)[0] for cell in row.cells}


def _named_columns(header: _Row, rows: list[_Row]) -> list[_Column]:
    columns: dict[str, _Column] = {}
    for place, name in enumerate(header.cells):
        axis, unit = _axis_and_unit(name)
        if axis in columns:
            raise InvalidInput(f"line {header.line}: Two columns could be {axis}. Rename the wrong one.")
        if axis and unit not in _METRES:
            raise InvalidInput(f"line {header.line}: The unit of {name!r} must be m, cm or mm.")
        if axis and (axis != "z" or any("".join(row.cells[place : place + 1]) for row in rows)):
            columns[axis] = _Column(place, _METRES[unit])
    for row in rows:
        if any(map(_is_number, row.cells[len(header.cells) :])):
            raise InvalidInput(
                f"line {row.line}: There are {len(row.cells)} values under {len(header.cells)} names. Name "
                "every column, and with decimal commas divide the columns by semicolons."
            )
    return [columns[axis] for axis in "xyz" if axis in columns]


def _unnamed_columns(rows: list[_Row], dimension: int) -> tuple[list[_Row], list[_Column]]:
    """The rows below any titles, and their columns of numbers."""
    first = next((index for index, row in enumerate(rows) if any(map(_is_number, row.cells))), None)
    if first is None:
        raise InvalidInput("Every position is in a comment.")
    titles, rows = rows[:first], rows[first:]
    places = [place for place, cell in enumerate(rows[0].cells) if _is_number(cell)]
    if titles and sum(map(bool, titles[-1].cells)) >= len(places) > 1:
        names = ", ".join(titles[-1].cells)
        raise InvalidInput(f"line {titles[-1].line}: No x and y are among {names!r:.80}. {_ADD_A_HEADER}")
    for row in rows:
        if len(places) < 2 or [place for place, cell in enumerate(row.cells) if _is_number(cell)] != places:
            raise InvalidInput(
                f"line {row.line}: Expected {max(len(places), 2)} numbers, not {', '.join(row.cells)!r:.80}. "
                f"Correct that line, or if there are other columns: {_ADD_A_HEADER.lower()}"
            )
    columns = [_Column(place, 1.0) for place in places]
    if len(places) == 3 and dimension == 2 and len({row.cells[places[2]] for row in rows}) == 1:
        logging.getLogger("mcmp_ros").warning("The table has no header, so it is read as x, y and z.")
    elif len(places) > dimension:
        raise InvalidInput(f"It is unclear which of the {len(places)} columns is which. {_ADD_A_HEADER}")
    return rows, columns


def _cell(row: _Row, column: _Column) -> str:
    cell = "".join(row.cells[column.place : column.place + 1])
    if not _is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf"):
        raise InvalidInput(
            f"line {row.line}: Column {column.place + 1} must hold a plain number, not {cell!r:.40}."
        )
    return cell


def _check_decimal_marks(rows: list[_Row], cells: list[list[str]], thousands_are_likely: bool) -> None:
    marked = [(row.line, cell) for row, own in zip(rows, cells, strict=True) for cell in own]
    commas, points = ([each for each in marked if mark in each[1]] for mark in ",.")
    if commas and (points or (thousands_are_likely and all(_GROUPED.fullmatch(cell) for _, cell in commas))):
        line, cell = commas[0]
        raise InvalidInput(
            f"line {line}: The comma in {cell!r} may be a decimal mark, or divide thousands. "
            "Save the numbers with decimal points and no grouping."
        )
