"""Telling whether two campaigns, or two installations, would give the same trips."""

import hashlib
import json
import pickle
from collections.abc import Collection, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcmp_ros.settings import KEYS, Settings
from mcmp_ros.world.world import World

_NOT_IN_A_TRIP = ("calibration", "cli", "nodes")


class Fingerprint(NamedTuple):
    """Every setting by its dotted name, and a digest of each other input that is not at its default.

    So a setting or a field that is added later changes nothing until it is used.
    """

    settings: dict[str, Any]
    inputs: dict[str, str]

    @classmethod
    def of(cls, settings: Settings, *owners: Any, but: Collection[str] = ()) -> "Fingerprint":
        """With the fields of the dataclasses `owners`, `but` those named."""
        given = {name: value for owner in owners for name, value in _given(owner) if value is not settings}
        return cls(
            _as_stored(settings.values()), {name: _digest(given[name]) for name in given if name not in but}
        )

    def differences(self, earlier: "Fingerprint") -> list[str]:
        """In words. Raises InvalidInput if the `earlier` settings, of any release, are no settings."""
        known = {name: value for name, value in earlier.settings.items() if name in KEYS}
        before = _as_stored(Settings().updated(known).values())
        changed = [
            f"{name} was {json.dumps(before[name])} and is {json.dumps(value)}"
            for name, value in self.settings.items()
            if before[name] != value
        ]
        names = sorted({*self.inputs, *earlier.inputs})
        return changed + [
            f"`{name}` differs" for name in names if self.inputs.get(name) != earlier.inputs.get(name)
        ]


def _as_stored(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values))


def _given(owner: Any) -> Iterator[tuple[str, Any]]:
    for entry in fields(owner):
        default = entry.default if entry.default_factory is MISSING else entry.default_factory()
        value = getattr(owner, entry.name)
        if default is MISSING or _digest(value) != _digest(default):
            yield entry.name, value


def _digest(value: Any) -> str:
    """By content. A pickle alone would not do: it differs with what is cached, and with NumPy's version."""
    if isinstance(value, World):  # The rest follows from these.
        return _digest((value.bounds, value.obstacles) if value.grid is None else (value.grid, value.blocked))
    if is_dataclass(value):
        return _digest([type(value).__name__, *_given(value)])
    if isinstance(value, Mapping):
        return _digest(list(value.items()))
    if isinstance(value, list | tuple):
        content = " ".join(map(_digest, value)).encode()
    elif isinstance(value, np.ndarray):
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    else:
        content = pickle.dumps(value.item() if isinstance(value, np.generic) else value, protocol=4)
    return hashlib.sha256(content).hexdigest()[:16]


def _source_digest() -> str:
    package = Path(__file__).parents[1]
    names = sorted(path.relative_to(package) for path in package.rglob("[a-z_]*.py"))
    used = (package / name for name in names if name.parts[0] not in _NOT_IN_A_TRIP)
    return _digest([path.read_bytes().replace(b"\r\n", b"\n") for path in used])


CODE = _source_digest()
"""Of the source that trips run. It is taken on import, since a worker can outlive an upgrade."""
