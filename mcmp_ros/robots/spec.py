"""The robot's description: all that a certificate assumes of it."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.base.kinematics.interface import Kinematics
from mcmp_ros.robots.base.kinematics.omnidirectional import Omnidirectional
from mcmp_ros.robots.base.kinematics.unicycle import Unicycle
from mcmp_ros.settings import (
    NO_OUTLINE,
    RULES,
    LidarSettings,
    MoverSettings,
    NoiseSettings,
    Outline,
    RobotSettings,
    Settings,
    TrackingSettings,
)
from mcmp_ros.world.footprint import Footprint

_KINEMATICS: dict[str, type[Kinematics]] = {"unicycle": Unicycle, "omnidirectional": Omnidirectional}


def footprint_of(robot: RobotSettings) -> Footprint:
    """Raises InvalidInput for an outline that crosses itself."""
    try:
        return Footprint.disc(robot.radius) if robot.outline is None else Footprint.polygon(robot.outline)
    except InvalidInput as error:
        raise InvalidInput(f"robot.footprint: {error}") from None


def checked_outline(vertices: Any) -> Outline:
    """A body that replaces the stated one. Raises InvalidInput."""
    outline: Outline = RULES["robot.footprint"].checked("The footprint", vertices)
    if outline == NO_OUTLINE:
        raise InvalidInput("The footprint has no vertices.")
    footprint_of(RobotSettings(footprint=outline))
    return outline


def kinematics_of(robot: RobotSettings) -> Kinematics:
    """An integrator too moves in any direction."""
    return _KINEMATICS.get(robot.model, Omnidirectional)(robot)


@dataclass(frozen=True)
class RobotSpec:
    """The body and its limits, the errors, the controller and the sensors. Those not in use are None.

    Its `fingerprint` is sent with each plan, and a tracker runs only plans that have its own.
    """

    robot: RobotSettings
    noise: NoiseSettings
    tracking: TrackingSettings
    lidar: LidarSettings | None
    movers: MoverSettings | None

    @classmethod
    def of(cls, settings: Settings) -> "RobotSpec":
        lidar = settings.lidar if settings.lidar.range else None
        movers = settings.movers if settings.movers.alpha else None
        return cls(settings.robot, settings.noise, settings.tracking, lidar, movers)

    @cached_property
    def footprint(self) -> Footprint:
        return footprint_of(self.robot)

    @cached_property
    def kinematics(self) -> Kinematics:
        return kinematics_of(self.robot)

    @cached_property
    def fingerprint(self) -> str:
        groups = {group: values for group, values in asdict(self).items() if values}
        shared = {
            f"{group}.{key}": value for group, values in groups.items() for key, value in values.items()
        }
        del shared["robot.effort_weight"], shared["robot.height"]  # Only one node uses each.
        plain = {name: _plain(value) if RULES[name].is_matrix else value for name, value in shared.items()}
        return hashlib.sha256(repr(sorted(plain.items())).encode()).hexdigest()[:16]

    def mismatch(self, certified: str) -> str:
        """Why a trajectory with the fingerprint `certified` is refused, if it is."""
        if certified == self.fingerprint:
            return ""
        return (
            f"The trajectory is certified for model {certified}, and the tracker has {self.fingerprint}. "
            "Give both nodes the same robot, noise and tracking parameters, and the same lidar and movers."
        )


def _plain(matrix: Any) -> Any:
    """A multiple of the identity as its number, however it was written."""
    entries = np.ravel(matrix)
    is_scalar = np.array_equal(entries, entries[0] * np.eye(round(len(entries) ** 0.5)).ravel())
    return float(entries[0]) if is_scalar else matrix
