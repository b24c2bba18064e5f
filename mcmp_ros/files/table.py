"""Tables of positions, however a spreadsheet saved them. What could be read in two ways is refused."""

import csv
import re
from typing import NamedTuple

from mcmp_ros.errors import InvalidInput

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


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    place: int
    unit: float  # in m or s


def header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The row that names x and y, if one does, and the rows of values."""
    header = next((row for row in rows[:_TITLE_LINES] if _is_header(row)), None)
    rows = [row for row in rows if not row.cells[0].startswith("# ")]  # Unlike #REF!, a comment.
    if header is None:
        return None, rows
    if any(row.line < header.line and all(map(_NUMBER.fullmatch, row.cells[:2])) for row in rows):
        raise InvalidInput(f"line {header.line}: The header stands below numbers. Move it to the top.")
    return header, [row for row in rows if row.line > header.line and row.cells != header.cells]


def numbers_of(rows: list[Row], columns: list[Column], delimiter: str) -> list[list[float]]:
    """As they are written, in each column's own unit."""
    if not rows:
        raise InvalidInput("There are no positions below the header.")
    for row in rows:
        if label := next(filter(_SUMMARY.fullmatch, row.cells), None):
            raise InvalidInput(f"line {row.line}: The row {label!r} is no position. Remove it.")
    cells = [[_cell(row, column) for column in columns] for row in rows]
    _check_decimal_marks(rows, cells, delimiter == "," or columns[0].unit != 1)
    return [[float(cell.replace(",", ".")) for cell in row] for row in cells]


def rows_of(lines: list[str], delimiter: str) -> list[Row]:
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
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InvalidInput(f"line {reader.line_num}: This is not a CSV table: {error}.") from None
    return rows


def _is_commented_header(line: str) -> bool:
    """As numpy.savetxt writes it."""
    return line.startswith("#") and _is_header(Row(0, line[1:].split()))


def delimiter_of(lines: list[str]) -> str:
    """The first, if any, to find two numbers in a line. Spaces also divide words, so must find no other."""
    for delimiter in _DELIMITERS:
        for row in rows_of(lines[:_TITLE_LINES], delimiter):
            numbers = sum(map(is_number, row.cells))
            if numbers >= 2 and (delimiter != " " or numbers == len(row.cells)):
                return delimiter
    return ""


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not cell.endswith(",")


def _axis_and_unit(name: str) -> tuple[str, str]:
    """Both are empty for a column that is no position, such as `orientation.x` or `x velocity`."""
    name, _, unit = re.sub(r"(?<=[a-z])(?=[XYZ]\b)", " ", name).lower().replace("[", "(").partition("(")
    name = re.sub(r"\b(p|pos)([xyz])\b", r"\2", name)
    words = [word for word in re.findall(r"[^\W_]+", name) if not _QUALIFIERS.fullmatch(word)]
    if len(words) == 2 and words[1] in _METRES:
        unit = words.pop()
    return (words[0], unit.strip(")] ")) if words in (["x"], ["y"], ["z"]) else ("", "")


def _is_header(row: Row) -> bool:
    return {"x", "y"} <= {_axis_and_unit(cell)[0] for cell in row.cells}


def named_columns(header: Row, rows: list[Row]) -> list[Column]:
    columns: dict[str, Column] = {}
    for place, name in enumerate(header.cells):
        axis, unit = _axis_and_unit(name)
        if axis in columns:
            raise InvalidInput(f"line {header.line}: Two columns could be {axis}. Rename the wrong one.")
        if axis and unit not in _METRES:
            raise InvalidInput(f"line {header.line}: The unit of {name!r} must be m, cm or mm.")
        if axis and (axis != "z" or any("".join(row.cells[place : place + 1]) for row in rows)):
            columns[axis] = Column(place, _METRES[unit])
    for row in rows:
        if any(map(is_number, row.cells[len(header.cells) :])):
            raise InvalidInput(
                f"line {row.line}: There are {len(row.cells)} values under {len(header.cells)} names. Name "
                "every column, and with decimal commas divide the columns by semicolons."
            )
    return [columns[axis] for axis in "xyz" if axis in columns]


def _cell(row: Row, column: Column) -> str:
    cell = "".join(row.cells[column.place : column.place + 1])
    if not is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf"):
        raise InvalidInput(
            f"line {row.line}: Column {column.place + 1} must hold a plain number, not {cell!r:.40}."
        )
    return cell


def _check_decimal_marks(rows: list[Row], cells: list[list[str]], thousands_are_likely: bool) -> None:
    marked = [(row.line, cell) for row, own in zip(rows, cells, strict=True) for cell in own]
    commas, points = ([each for each in marked if mark in each[1]] for mark in ",.")
    if commas and (points or (thousands_are_likely and all(_GROUPED.fullmatch(cell) for _, cell in commas))):
        line, cell = commas[0]
        raise InvalidInput(
            f"line {line}: The comma in {cell!r} may be a decimal mark, or divide thousands. "
            "Save the numbers with decimal points and no grouping."
        )
