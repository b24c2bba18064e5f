"""A campaign's finished batches in a file: a header, then one line of JSON for each."""

import fcntl
import json
import logging
import math
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about, read_text, reason, user_path, write_file
from mcmp_ros.sim.fingerprint import CODE, Fingerprint
from mcmp_ros.sim.outcome import Outcome

_KIND, _FORMAT = "mcmp campaign", 1
_MAX_BYTES = 4_000_000_000
_ANOTHER_FILE = "It was left as it is. Give --record another file"
_log = logging.getLogger("mcmp_ros")


class Record:
    """The outcome of each batch, by its range of trips. As a context manager, it locks the file.

    Lines are only added, so an interruption can spoil just the last. Raises InvalidInput.
    """

    def __init__(self, path: FilePath, fingerprint: Fingerprint) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._lines: dict[range, str] = {}  # Far smaller than their outcomes.
        self._foreign: set[range] = set()
        self._remarks: list[str] = []
        self._code, self._open_files = CODE, ExitStack()

    @classmethod
    def read(cls, path: FilePath, fingerprint: Fingerprint) -> "Record":
        """What the file holds now, if there is one. It is neither locked nor changed."""
        record = cls(path, fingerprint)
        if os.path.isfile(user_path(path)):
            with about(path):
                record._read()
        return record

    def __enter__(self) -> "Record":
        with ExitStack() as self._open_files, about(self._path):
            if user_path(self._path).exists() and not user_path(self._path).is_file():
                raise InvalidInput("A record must be an ordinary file.")
            self._lock()
            lines = self._read() or [self._header()]
            for remark in self._remarks:
                _log.warning("%s: %s", self._path, remark)
            clean = "".join(f"{line}\n" for line in lines).encode()
            self._file.seek(0)
            if self._file.read() != clean:  # It is new, cut off, or saved in another encoding.
                write_file(self._path, clean)
                self._lock()
            self._open_files = self._open_files.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()

    def __contains__(self, batch: range) -> bool:
        return batch in self._lines

    def __getitem__(self, batch: range) -> Outcome:
        return Outcome.from_document(json.loads(self._lines[batch]))

    def has_foreign(self, batches: Iterable[range]) -> bool:
        """Whether another version of mcmp_ros drove any of them."""
        return not self._foreign.isdisjoint(batches)

    def add(self, batch: range, outcome: Outcome) -> None:
        lines = [self._header()] * (self._code != CODE)
        lines.append(json.dumps({"first_trip": batch.start, **outcome.document()}, separators=(",", ":")))
        data = "".join(f"{line}\n" for line in lines).encode()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InvalidInput(
                f"Cannot write {self._path}: {reason(error)}. The batches that it holds are kept."
            ) from None
        self._lines[batch], self._code = lines[-1], CODE

    def check_resumable(self, run: Callable[[range], Outcome]) -> None:
        """Refuse to add to another version's record, unless its first batch comes out the same with this."""
        if self._code == CODE or not self._lines:
            return
        if not self._repeats(next(iter(self._lines)), run):
            held = self._leading_trips()
            report = f" For the report of what it holds, give --episodes {held}." if held else ""
            raise InvalidInput(
                f"{self._path}: It was made by another version of mcmp_ros, whose trips go differently. "
                f"{_ANOTHER_FILE}, or go on with that version.{report}"
            )
        _log.warning(
            "%s was made by another version of mcmp_ros. Its first batch repeats, so it is used.",
            self._path,
        )

    def check_replayable(self, trip: int, run: Callable[[range], Outcome]) -> None:
        """Refuse a trip that another version drove, unless its batch comes out the same with this one."""
        batch = min((batch for batch in self._foreign if trip in batch), key=len, default=None)
        if batch is not None and not self._repeats(batch, run):
            raise InvalidInput(
                f"{self._path}: Trip {trip} was driven by another version of mcmp_ros, and this one drives "
                f"differently. Replay it with that version, or leave out --record to see today's trip {trip}."
            )

    def _repeats(self, batch: range, run: Callable[[range], Outcome]) -> bool:
        then, now = self[batch], run(batch)
        sums = ("collisions", "arrivals", "steps", "distance", "risk_spent")
        return all(math.isclose(getattr(then, name), getattr(now, name), rel_tol=1e-6) for name in sums)

    def _leading_trips(self) -> int:
        """How many it holds, from the first on, without a gap."""
        count = 0
        for batch in sorted(self._lines, key=lambda batch: batch.start):
            if batch.start <= count:
                count = max(count, batch.stop)
        return count

    def _header(self) -> str:
        return json.dumps({"kind": _KIND, "format": _FORMAT, "code": CODE, **self._fingerprint._asdict()})

    def _lock(self) -> None:
        try:
            self._file = self._open_files.enter_context(user_path(self._path).open("ab+", buffering=0))
        except (OSError, ValueError) as error:
            raise InvalidInput(f"Cannot write the file: {reason(error)}.") from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = os.path.samestat(os.fstat(self._file.fileno()), user_path(self._path).stat())
        except BlockingIOError:
            is_ours = False
        except OSError:  # Some network file systems have no locks.
            is_ours = True
        if not is_ours:
            raise InvalidInput("Another campaign is writing to it. Wait for that one, or end it.")

    def _read(self) -> list[str]:
        """Take in the batches, and return the lines to keep: all but a last one that is cut off."""
        text = read_text(self._path, _MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
        lines = [line.strip(" \t\0") for line in text.rstrip().split("\n")]
        entries = {number: line for number, line in enumerate(lines, 1) if line and line[0] != "#"}
        first = next(iter(entries.values()), "")
        if len(lines) == 1 and self._header().startswith(lines[0]):
            return []
        if _parsed(first).get("kind") != _KIND:
            raise InvalidInput(f"Its first line is not the header of a campaign's record. {_ANOTHER_FILE}.")
        damaged = [number for number, line in entries.items() if not self._take(line)]
        if len(lines) in damaged and not _parsed(lines[-1]):
            self._remarks.append("The last line is cut off, so its batch is run again.")
            del lines[-1], damaged[-1]
        if damaged:
            numbers = ", ".join(map(str, damaged[:10])) + ", ..." * (len(damaged) > 10)
            self._remarks.append(f"Skipping damaged lines: {numbers}. Missing batches are run again.")
        return lines

    def _take(self, line: str) -> bool:
        """Whether it is a header or a batch. Joined records have several headers."""
        entry = _parsed(line)
        if entry.get("kind") == _KIND:
            self._check_header(entry)
            return True
        try:
            first = int(entry["first_trip"])
            batch = range(first, first + Outcome.from_document(entry).episodes)
        except (KeyError, TypeError, ValueError, OverflowError):
            return False
        if batch not in self._lines:
            self._lines[batch] = line
            if self._code != CODE:
                self._foreign.add(batch)
        return True

    def _check_header(self, header: dict[str, Any]) -> None:
        if header.get("format") != _FORMAT:
            raise InvalidInput(
                f"Its format is {header.get('format')!r}, and this version reads {_FORMAT}. {_ANOTHER_FILE}."
            )
        if not all(isinstance(header.get(part), dict) for part in Fingerprint._fields):
            raise InvalidInput(f"Its header is damaged. {_ANOTHER_FILE}.")
        try:
            differences = self._fingerprint.differences(Fingerprint(header["settings"], header["inputs"]))
        except InvalidInput as error:
            raise InvalidInput(f"Its header is damaged: {error} {_ANOTHER_FILE}.") from None
        if differences:
            raise InvalidInput(
                f"It records another campaign: {'; '.join(differences)}. "
                f"{_ANOTHER_FILE}, or undo that change."
            )
        self._code = str(header.get("code"))


def _parsed(line: str) -> dict[str, Any]:
    """Empty for anything but a JSON object."""
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}
