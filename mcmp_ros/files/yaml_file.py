"""The one YAML reader.

PyYAML parses, and the values are built here from its events. That enforces the limits before anything large
or deep exists, and reads numbers as YAML 1.2 and Nav2 do: `1e-3` is a number, `010` is ten, `1:30` is text.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import UNDECODABLE, FilePath, about, read_text
from mcmp_ros.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
}
# Text copied from a web page is indented and divided by no-break spaces.
_SPACING = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_DECIMAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)


class PlainDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS refuses aliases.


def read_parameter_yaml(path: FilePath) -> dict[str, Any]:
    """As ROS reads a parameter file: a repeated key has its last value, and repeated sections are joined."""
    return read_yaml(path, allows_repeats=True)


def read_yaml(path: FilePath, allows_repeats: bool = False) -> dict[str, Any]:
    """The keys and values of a YAML file. Raises InvalidInput, naming the file and the line."""
    with about(path):
        documents = _documents(read_text(path, MAX_YAML_BYTES), allows_repeats)
        if not documents:
            raise InvalidInput("The file is empty.")
        if len(documents) > 1:
            raise InvalidInput(f"The file holds {len(documents)} documents, divided by ---. Keep one.")
        if not isinstance(documents[0], dict):
            raise InvalidInput("Expected lines of the form `key: value`, with a space after the colon.")
        return documents[0]


def read_value(name: str, text: str) -> Any:
    """The one YAML value in `text`, such as `0.3` or `[1, 0, 0, 1]`. Raises InvalidInput, naming `name`."""
    with about(name):
        documents = _documents(text)
        if len(documents) != 1:
            raise InvalidInput(f"Expected one value, not {text!r}.")
        return documents[0]


def _scalar(text: str) -> Any:
    """The null, boolean or number that unquoted `text` spells, or else the text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.strip().replace("\N{MINUS SIGN}", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _DECIMAL.fullmatch(number):
        return float(number)
    return float(number.replace(".", "")) if _NOT_FINITE.fullmatch(number) else text


def unquoted(value: Any) -> Any:
    """`value`, or what it would be without its quotes."""
    return _scalar(value) if isinstance(value, str) else value


def _documents(text: str, allows_repeats: bool = False) -> list[Any]:
    text = _SPACING.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        return _Builder(yaml.parse(text, Loader=_PARSER), allows_repeats).documents()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except (yaml.YAMLError, UnicodeError):
        raise InvalidInput("This is not YAML: it holds binary data.") from None


class _Builder:
    def __init__(self, events: Iterator[Any], allows_repeats: bool) -> None:
        self._events, self._allows_repeats = events, allows_repeats
        self._count = 0
        self._deepest = 0
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, values in it, levels below it

    def documents(self) -> list[Any]:
        roots = (self._value(event, 1) for event in self._events if isinstance(event, yaml.NodeEvent))
        return [root for root in roots if root is not None]

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _at(event, f"*{event.anchor} refers to nothing that is complete above it.")
            value, count, levels = self._anchors[str(event.anchor)]
            self._admit(event, count, depth + levels)
            return value
        count_before, deepest_before, self._deepest = self._count, self._deepest, 0
        self._admit(event, 1, depth)
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        elif UNDECODABLE in event.value:
            raise _at(event, f"{event.value!r} is in an unknown encoding. Save the file as UTF-8.")
        else:
            value = (
                event.value if event.style or event.tag == "tag:yaml.org,2002:str" else _scalar(event.value)
            )
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise _at(key, "A key must be a plain name.")
            if key.value in own and not self._allows_repeats:
                raise _at(key, f"The key {key.value!r} is given twice. Keep one.")
            own[key.value] = _joined(own.get(key.value), self._value(next(self._events), depth))
        merged = own.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise _at(key, "<< merges keys and values only.")
            own = inherited | own
        return own

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _admit(self, event: Any, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_YAML_DEPTH:
            raise _at(event, f"Nested deeper than the limit of {MAX_YAML_DEPTH} levels.")
        if self._count > MAX_YAML_VALUES:
            raise _at(event, f"More than the limit of {MAX_YAML_VALUES:,} values, with aliases expanded.")


def _joined(earlier: Any, later: Any) -> Any:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    return earlier | {key: _joined(earlier.get(key), value) for key, value in later.items()}


def _at(event: Any, problem: str) -> InvalidInput:
    return InvalidInput(f"line {event.start_mark.line + 1}: {problem}")


def _syntax_error(error: Any, text: str) -> InvalidInput:
    number = error.problem_mark.line
    line = "".join(text.splitlines()[number : number + 1])
    message = f"line {number + 1}: Not valid YAML at {line.strip()[:40]!r}: {error.problem}"
    if error.context_mark and error.context_mark.line != number:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    return InvalidInput(message + (". Indent with spaces, not tabs." if re.match(r" *\t", line) else "."))
