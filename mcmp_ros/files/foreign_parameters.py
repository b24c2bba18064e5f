"""Other nodes' parameters among ours: which are misspelt settings, and what they say of the body."""

import difflib
import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.yaml_file import read_value, unquoted
from mcmp_ros.settings import RULES, RobotSettings, Settings, unknown_key
from mcmp_ros.world.footprint import Footprint

_SECTIONS = tuple({name.partition(".")[0] + "." for name in RULES if "." in name})
_BODY_KEYS = ("footprint", "robot_footprint", "robot_radius")
_ROUNDING = 1e-6  # m
_DISTINCTIVE = 8  # letters. A shorter option, such as `seed`, is one slip from ordinary words.


def check_foreign_key(key: str, known: Collection[str]) -> str:
    """Raise InvalidInput if `key` is a misspelling of a `known` one. Return a warning if it only may be."""
    # Nav2 and robot drivers have keys like `robot_radius` and `robot_model`.
    dotted = key if key.startswith("robot_") else key.replace("_", ".", 1)
    meant = [name for name in known if name in RULES or len(name) >= _DISTINCTIVE]
    if key.startswith(_SECTIONS) or dotted in RULES or any(_is_slip(key, name) for name in meant):
        raise unknown_key(key, known)
    if key == "seed" or is_body_key(key) or key.startswith(tuple(known)):  # As `alpha1` and `base_frame_id`.
        return ""
    similar = [name for name in RULES if name.endswith(f".{key}")]
    similar += difflib.get_close_matches(key, meant, cutoff=0.8)
    return f"Ignoring the parameter {key!r}. Did you mean {similar[0]!r}?" if similar else ""


def is_body_key(key: str) -> bool:
    return key not in RULES and key.rpartition(".")[2] in _BODY_KEYS


def covering(settings: Settings, given: Collection[tuple[str, Any]]) -> tuple[Settings, list[str]]:
    """`settings`, with a body that covers each `footprint` and `robot_radius` given, and a remark on each.

    Raises InvalidInput for one that cannot be read, or that `robot.footprint` does not cover.
    """
    settings, remarks = _with_foreign_outline(settings, given)
    for key, value in given:
        if not is_body_key(key):
            continue
        robot, rim = settings.robot, body_rim(key, value)
        own = "robot.footprint" if robot.outline is not None else f"a radius of {robot.radius:g} m"
        if rim is None:
            remarks.append(f"Ignoring {key}: {value!r} is no outline. Using {own}.")
        elif covers(robot, rim):
            remarks.append(f"Using {own}, which covers {key}.")
        elif robot.outline is not None:
            raise InvalidInput(f"robot.footprint does not cover {key}, {value}. Enlarge it, or remove {key}.")
        else:
            settings = settings.updated({"robot.radius": reach_of(rim)})
            remarks.append(
                f"{key} reaches {reach_of(rim):g} m from the robot's centre, and robot.radius "
                f"{robot.radius:g} m does not cover it. Using a radius of {reach_of(rim):g} m."
            )
    return settings, remarks


def _with_foreign_outline(
    settings: Settings, given: Collection[tuple[str, Any]]
) -> tuple[Settings, list[str]]:
    """A robot with no outline takes a `footprint` that covers every body that is given."""
    if settings.robot.outline is not None:
        return settings, []
    bodies = [(key, value) for key, value in given if is_body_key(key) or key == "robot.radius"]
    rims = [(key, rim) for key, value in bodies if (rim := body_rim(key, value)) is not None]
    remarks = []
    for key, value in bodies:
        corners = None if key.endswith("radius") else _corners(key, value)
        if corners is None:
            continue
        try:
            outlined = settings.updated({"robot.footprint": corners})
            Footprint.polygon(corners)
        except InvalidInput as error:
            remarks.append(f"Certifying a disc, since {key} will not do as robot.footprint. {error}")
            continue
        larger = [other for other, rim in rims if not covers(outlined.robot, rim)]
        if not larger:
            return outlined, [f"Taking {key} as robot.footprint."]
        remarks.append(f"Certifying a disc, since {key} does not cover {larger[0]}. Remove one of the two.")
    return settings, remarks


def body_rim(key: str, value: Any) -> Floats | None:
    """Points around the body that a key gives; None if it is empty or a name. Raises InvalidInput."""
    if key.endswith("radius"):
        angles = np.linspace(0, math.tau, 360)
        radius = RULES["robot.radius"].checked(key, unquoted(value))
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = _corners(key, value)
    return None if corners is None else np.linspace(corners, np.roll(corners, -1, axis=0), 50).reshape(-1, 2)


def _corners(key: str, value: Any) -> Floats | None:
    if value is None or (isinstance(value, str) and re.fullmatch(r"\s*([A-Za-z_/][\w/]*)?\s*", value)):
        return None
    try:
        corners = np.array(read_value(key, value) if isinstance(value, str) else value, dtype=float)
    except (TypeError, ValueError):
        corners = np.array(math.nan)
    if corners.size == 0:
        return None
    is_outline = corners.size >= 6 and corners.shape in ((corners.size // 2, 2), (corners.size // 2 * 2,))
    if not (is_outline and np.all(np.abs(corners) <= RULES["robot.radius"].high / 2)):
        raise InvalidInput(
            f"{key} must be three or more [x, y] corners in metres, not {value!r}. Mend it or remove it: "
            "the certified body has to cover it."
        )
    return corners.reshape(-1, 2)


def reach_of(rim: Floats) -> float:
    """The radius that covers `rim`, rounded up to a millimetre."""
    return math.ceil(round(np.hypot(*rim.T).max() * 1e3, 6)) / 1e3


def covers(robot: RobotSettings, rim: Floats) -> bool:
    if robot.outline is None:
        return bool(np.hypot(*rim.T).max() <= robot.radius + _ROUNDING)
    from matplotlib.path import Path  # Slow to import, and rarely needed.

    # Which sign of the margin grows a path depends on its direction.
    outline = Path(np.vstack([robot.outline, robot.outline[:1]]), closed=True)
    return any(outline.contains_points(rim, radius=sign * _ROUNDING).all() for sign in (1, -1))


def _is_slip(key: str, name: str) -> bool:
    """Whether one letter is missing, added, changed or swapped with the next. A numbered name is no slip."""
    if key.rstrip("0123456789") == name or (key.startswith("robot_") and name.startswith("robot.")):
        return False
    same = next((at for at, pair in enumerate(zip(key, name, strict=False)) if pair[0] != pair[1]), None)
    if same is None:
        return abs(len(key) - len(name)) == 1
    typed, right = key[same:], name[same:]
    return typed[1:] in (right, right[1:]) or right in (typed[1::-1] + typed[2:], right[0] + typed)
