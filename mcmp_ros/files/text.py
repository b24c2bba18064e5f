"""Text files as people save them, and writes that never leave half a file."""

import codecs
import os
import secrets
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcmp_ros.errors import InvalidInput

FilePath = str | os.PathLike[str]

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(path: FilePath) -> Path:
    """`path` with a leading ~ expanded, which neither launch files nor YAML do."""
    return Path(path if "\0" in os.fspath(path) else os.path.expanduser(path))


def named_in(file: FilePath, name: str) -> Path:
    """The path that `name`, written in `file`, stands for.

    If that is missing, other spellings are tried: macOS decomposes accents, and Windows divides by \\.
    """
    portable = name.replace("\\", "/")
    spellings = (name, unicodedata.normalize("NFC", portable), unicodedata.normalize("NFD", portable))
    paths = [user_path(file).parent / user_path(spelling) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject`, a file or a key, before the message of any InvalidInput raised inside."""
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(f"{subject}: {error}") from None


def reason(error: Exception) -> str:
    """Why an operation on a file failed, without the errno and the path."""
    return getattr(error, "strerror", None) or str(error)


def read_text(path: FilePath, max_bytes: int) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, without its byte-order mark. Other bytes become UNDECODABLE.

    Raises InvalidInput if the file cannot be read or is larger than `max_bytes`.
    """
    try:
        with user_path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InvalidInput(f"Cannot read the file: {reason(error)}.") from None
    if len(data) > max_bytes:
        raise InvalidInput(f"The file is larger than the limit of {max_bytes / 1e6:g} MB.")
    text = data.decode(_encoding(data), errors="replace")
    # Joined files carry a mark in the middle, and DOS editors close a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # YAML and JSON begin with an ASCII character, so its zero byte gives unmarked UTF-16 away.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2), "utf-8")


def write_file(path: FilePath, content: str | bytes) -> None:
    """Write `content`, replacing an existing file only once all is written. Raises InvalidInput."""
    data = content.encode() if isinstance(content, str) else content
    target = user_path(path)
    try:
        if target.exists() and not target.is_file():  # A pipe or a device, such as /dev/stdout.
            target.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(target)), data)
    except (OSError, ValueError) as error:
        raise InvalidInput(f"Cannot write {path}: {reason(error)}.") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".mcmp-{secrets.token_hex(4)}")
    try:
        draft.write_bytes(data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
