"""Settings that stored files may hold, in today's terms. Values are by dotted name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmp_ros.errors import InvalidInput

RETIRED = ("robot.drive", "robot.control_offset")
_OF_STATES = (
    "noise.process", "noise.measurement", "noise.initial", "tracking.state_weight", "tracking.final_weight",
)  # fmt: skip


def base_asked_for(changes: Mapping[str, Any]) -> str:
    """The robot.model that the retired keys among `changes` mean, if any. Raises InvalidInput."""
    drive = changes.get("robot.drive", "holonomic")
    if not isinstance(drive, str) or drive not in ("holonomic", "differential"):
        raise InvalidInput(f"robot.drive must be one of holonomic, differential, not {drive!r}.")
    return "unicycle" if drive == "differential" else ""


def to_base(values: Mapping[str, Any], model: str) -> dict[str, Any]:
    """The changes that make the robot of the checked `values` a base of that `model`.

    A base has no velocity among its states, so a double integrator's matrices keep the position's block. The
    noise on its velocity becomes a slip that starts out growing as fast, in its worst direction: a slip of
    deviation σ and correlation time τ is driven with the intensity 2σ²/τ.
    """
    changes: dict[str, Any] = {"robot.model": model}
    if values["robot.model"] == "double_integrator":
        blocks = {
            name: np.reshape(values[name], (4, 4)) for name in _OF_STATES if np.size(values[name]) == 16
        }
        changes |= {name: matrix[:2, :2] for name, matrix in blocks.items()}
        pushes = np.max(values["noise.process"])
        if "noise.process" in blocks:
            pushes = max(np.linalg.eigvalsh(blocks["noise.process"][2:, 2:])[-1], 0.0)
        changes["noise.slip"] = math.sqrt(pushes * values["noise.slip_time"] / 2)
    return changes
