"""The JSON result, format 1."""

import json
import math
from collections.abc import Mapping
from typing import Any

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import check_steps
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.world.shapes import coordinates

FORMAT = 1


def result_document(plan: Plan) -> dict[str, Any]:
    """`plan` as the JSON result's object. Every key is always there; what a failure lacks is None."""
    trajectory = None
    if plan.trajectory is not None:
        trajectory = {
            "dt": plan.trajectory.dt,
            "positions": plan.trajectory.positions.tolist(),
            "velocities": plan.trajectory.velocities.tolist(),
        }
        if plan.trajectory.accelerations is not None:
            trajectory["accelerations"] = plan.trajectory.accelerations.tolist()
        if plan.trajectory.yaws is not None:
            trajectory["yaws"] = plan.trajectory.yaws.tolist()
    return {
        "format": FORMAT,
        "status": plan.status.value,
        "message": plan.message,
        "cost": plan.cost,
        "trajectory": trajectory,
        "certificate": None if plan.certificate is None else certificate_document(plan.certificate),
        "timing": {"offline_s": plan.offline_s, "online_s": plan.online_s},
    }


def certificate_document(certificate: Certificate) -> dict[str, float | int]:
    """The certificate's fields in the JSON result."""
    return {
        "alpha": float(certificate.alpha),
        "collision_probability": float(certificate.collision_probability),
        "standard_error": float(certificate.standard_error),
        "upper_bound": float(certificate.upper_bound),
        "confidence": float(certificate.confidence),
        "particles": int(certificate.particles),
        "seed": int(certificate.seed),
    }


def to_json(document: Mapping[str, Any]) -> str:
    """One line of strict JSON, which has no NaN or infinity: those become null."""
    return json.dumps(_finite(document), allow_nan=False) + "\n"


def result_positions(text: str) -> tuple[Floats, float | None]:
    """A result's `trajectory.positions`, and its `trajectory.dt` if that is a number.

    Nothing else is needed, so other planners can write the file. Raises InvalidInput.
    """
    document = _parsed(text)
    if not isinstance(document, dict):
        raise InvalidInput('Expected an object, as in {"trajectory": {"positions": [[x, y], ...]}}.')
    version = document.get("format")
    if isinstance(version, int | float) and version > FORMAT:
        raise InvalidInput(f"The file has format {version}, and this release reads {FORMAT}. Upgrade it.")
    trajectory = document.get("trajectory")
    rows = trajectory.get("positions") if isinstance(trajectory, dict) else None
    if not isinstance(rows, list) or not rows:
        status = document.get("status", "ok")
        cause = "" if status == "ok" else f" It records a plan that failed with {status}."
        raise InvalidInput(f"There is no list of positions under trajectory.positions.{cause}")
    check_steps(len(rows) - 1)
    for index, row in enumerate(rows):
        if not isinstance(row, list) or any(type(value) not in (int, float) for value in row):
            raise InvalidInput(f"trajectory.positions[{index}] must be a list of numbers, not {row!r:.60}.")
    dt = document["trajectory"].get("dt")
    positions = coordinates("trajectory.positions", rows, (-1, 2), (-1, 3))
    return positions, dt if type(dt) in (int, float) else None


def result_yaws(text: str, count: int) -> Floats | None:
    """Its `trajectory.yaws`, one for each of `count` positions, if it has any. Raises InvalidInput."""
    yaws = _parsed(text)["trajectory"].get("yaws")
    return None if yaws is None else coordinates("trajectory.yaws", yaws, (count,))


def is_plan_without_yaws(text: str) -> bool:
    """Whether `text` is a result of ours, which has a certificate, for a robot with no heading."""
    try:
        document = _parsed(text)
        return bool(document["certificate"]) and "yaws" not in document["trajectory"]
    except (InvalidInput, KeyError, TypeError):
        return False


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_number)
    except json.JSONDecodeError as error:
        raise InvalidInput(
            f"line {error.lineno}, column {error.colno}: Not valid JSON: {error.msg}. "
            "`mcmp plan --json` writes the expected form."
        ) from None
    except RecursionError:
        raise InvalidInput("The JSON is nested too deeply to be a result.") from None


def _number(digits: str) -> int | float:
    """An integer too long for a float becomes infinity, which the checks then refuse."""
    return int(digits) if len(digits) < 30 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InvalidInput(f"The key {key!r} is given twice. Keep one.")
        members[key] = value
    return members


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
