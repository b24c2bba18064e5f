"""Opens a bag without parsing its types' definitions: one that rosbags cannot parse would fail them all."""

import contextlib
import re
import sqlite3
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_typestore

from mcmp_ros.errors import InvalidInput

_MCAP_MAGIC = b"\x89MCAP0\r\n"  # begins a file, and ends a complete one


class Bag:
    """The topics of one or more open `readers`, which are parts of one recording."""

    def __init__(self, readers: list[Any], decode: Callable[[bytes, str], Any]) -> None:
        self._readers, self._decode = readers, decode
        self.types: dict[str, str] = {
            link.topic: link.msgtype for reader in readers for link in reader.connections
        }

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Each message's topic, when it was recorded, and the message, or None if it cannot be decoded."""
        for reader in self._readers:
            wanted = [link for link in reader.connections if link.topic in topics]
            for link, nanoseconds, data in reader.messages(wanted) if wanted else ():
                try:
                    message = self._decode(data, link.msgtype)
                except Exception:  # rosbags passes on whatever its decoders raise.
                    message = None
                yield link.topic, nanoseconds / 1e9, message


@contextlib.contextmanager
def open_bag(location: Path) -> Iterator[Bag]:
    """Raises InvalidInput, also for a fault that shows only while the messages are read."""
    store = get_typestore(Stores.ROS2_JAZZY)  # Poses, twists and transforms are alike in every release.
    try:
        with contextlib.ExitStack() as stack:
            if location.suffix == ".bag" and location.is_file():
                reader = stack.enter_context(AnyReader([location]))
                yield Bag([reader], reader.deserialize)
            else:
                yield Bag(_readers(location, stack), store.deserialize_cdr)
    except InvalidInput:
        raise
    except Exception as error:
        raise InvalidInput(f"Cannot read this as a rosbag2: {_cause(location, error)}") from error


def _readers(location: Path, stack: contextlib.ExitStack) -> list[Any]:
    try:
        return [stack.enter_context(Reader(location))]
    except Exception as error:
        # These are how rosbags refuses a whole bag for one topic's schema encoding or serialisation.
        files = _storage_files(location)
        if not (files and (isinstance(error, KeyError) or "Serialization format" in str(error))):
            raise
    return [
        stack.enter_context(contextlib.closing(_mcap(file) if file.suffix == ".mcap" else _Sqlite(file)))
        for file in files
    ]


def _storage_files(location: Path) -> list[Path]:
    files = location.iterdir() if location.is_dir() else [location]
    return sorted(
        (file for file in files if file.suffix in (".mcap", ".db3")),
        key=lambda file: [int(number) for number in re.findall(r"\d+", file.stem)],
    )


def _cause(location: Path, error: Exception) -> str:
    files = _storage_files(location)
    if cut := next(filter(_is_cut_off, files), None):
        return f"{cut.name} was cut off. Repair it with `mcap recover`, and then run `ros2 bag reindex`."
    if location.is_dir() and not (location / "metadata.yaml").exists():
        if files:
            return "it has no metadata.yaml, as when the recorder is killed. Run `ros2 bag reindex`."
        return "it holds no recording. Give the folder that `ros2 bag record` wrote."
    cause = f"{str(error).rstrip('.') or type(error).__name__}."
    is_metadata = files and re.search(r"load YAML|metadata key|bag metadata|files are missing", cause)
    return f"{cause} Rebuild metadata.yaml with `ros2 bag reindex`." if is_metadata else cause


def _is_cut_off(file: Path) -> bool:
    with contextlib.suppress(OSError), file.open("rb") as stream:
        if stream.read(len(_MCAP_MAGIC)) == _MCAP_MAGIC:
            stream.seek(-len(_MCAP_MAGIC), 2)
            return stream.read() != _MCAP_MAGIC
    return False


class _Undefined(dict[int, Any]):
    """An MCAP's schemas, by name alone."""

    def __setitem__(self, key: int, schema: Any) -> None:
        super().__setitem__(key, schema._replace(encoding="", data=""))


def _mcap(file: Path) -> Any:
    from rosbags.rosbag2.storage_mcap import McapReader

    reader = McapReader(file)
    reader.schemas = _Undefined()
    reader.open()
    return reader


class _Topic(NamedTuple):
    id: int
    topic: str
    msgtype: str


class _Sqlite:
    def __init__(self, file: Path) -> None:
        self._database = sqlite3.connect(f"{file.absolute().as_uri()}?immutable=1", uri=True)
        self.connections = [
            _Topic(*row) for row in self._database.execute("SELECT id, name, type FROM topics")
        ]

    def messages(self, wanted: list[_Topic]) -> Iterator[tuple[_Topic, int, bytes]]:
        topics = {topic.id: topic for topic in wanted}
        marks = ",".join("?" * len(topics))
        query = (
            f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks}) ORDER BY timestamp"
        )
        for topic, nanoseconds, data in self._database.execute(query, list(topics)):
            yield topics[topic], nanoseconds, data

    def close(self) -> None:
        self._database.close()
