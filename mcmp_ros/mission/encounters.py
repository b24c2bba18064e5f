"""What a mission knows of the movers around it, and how they bear on a trajectory."""

import cmath
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.planning.query import MissionQuery
from mcmp_ros.risk.dynamic_obstacles.account import allowance
from mcmp_ros.risk.dynamic_obstacles.contact import ContactRisk, Hull, Timetable
from mcmp_ros.risk.dynamic_obstacles.prediction import (
    NOBODY,
    STANDING_SPEED,
    DynamicObstacles,
    quantile,
    survival,
)
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.tracking.checks.dynamic_obstacles import straying_variance
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import as_rows
from mcmp_ros.world.world import World

_STANDING = 0.5  # s without moving
_WITHIN = 4.0  # s at robot.speed, and 1.5 m more. Whoever stands further off may be gone in time.
_AHEAD = 5.0  # s within which an oncoming mover counts
_HEAD_ON = math.cos(math.radians(140))
_PASSING = 1.2  # A pass may cost about this many steps' allowance. Much more, and it may be halted halfway.
_CHARGED = 0.5  # Of the chance of an error as long as the gap: about what the time of one stop is charged.
_AFFORDABLE = 0.55  # Of what is left. A dearer pass outruns the allowance, which shrinks as it is spent.
FACE_TO_FACE = 0.6  # m between two bodies, that leaves each of them room to turn
_RING_POINT = 0.02  # m


class Encounter(NamedTuple):
    """An oncoming mover is at `place` when the robot, heading along `course`, is at `step` and `own`."""

    mover: int
    step: int
    place: complex
    own: complex
    course: complex


@dataclass(eq=False)
class Yielding:
    """What one trip keeps about giving way. `track` is where it has driven, and `route` where it meant to."""

    track: list[complex] = field(default_factory=list)
    route: Trajectory | None = None
    held: Trajectory | None = None  # A plan that movers keep from starting.
    courtesy: float = -math.inf  # Until then it lets the other set off first.
    blocked_since: float = math.inf
    lay_by: Goal | None = None  # Set on the way there.
    aside_until: float = -math.inf
    contested: tuple[Floats, ...] = ()  # The lane that it has left free: ahead of it, and behind.
    pacing_time: float = -math.inf  # When its speed is next looked at.
    detour_time: float = -math.inf
    has_met: bool = False  # It has stopped for one in its way, who may be another robot.
    is_cramped: bool = False  # A search round movers has failed, so the next ones pass more closely.
    has_no_detour: bool = False  # The running plan passes somebody closely, and no other was found.


class Encounters:
    """`movers` and `spent` are the tracker's last word. `variance` is how the robot strays in a second."""

    def __init__(self, model: RobotModel) -> None:
        self._settings = settings = model.settings
        self._hull = hull = Hull.of(settings.robot)
        self._radius = settings.robot.planning_radius
        self.half_width, self._risk = hull.half_width, ContactRisk(hull, settings.movers)
        self._rough_risk = ContactRisk(Hull.disc((hull.half_width + self._radius) / 2), settings.movers)
        self._spacing, self._horizon = max(0.04, 0.5 * model.inner_radius), 0.85 * model.settling_time
        self.movers: DynamicObstacles = NOBODY
        self.spent, self.variance = 0.0, straying_variance(model)

    def allowance(self, steps_to_go: int) -> float:
        return allowance(self._settings, self.spent, steps_to_go)

    def risks(self, trajectory: Trajectory, start: float, seconds: float) -> Floats:
        """Of touching each mover, on the first `seconds` from the time `start`."""
        timetable = _timetable(trajectory, start, seconds)
        return self._risk.of(self.movers, timetable, self.variance, enough=1e-3 * self.allowance(0))

    def conflicts(self, trajectory: Trajectory, start: float, seconds: float, margin: float = 0.0) -> Floats:
        """Roughly the same, for coming within `margin`."""
        timetable = _timetable(trajectory, start, seconds)
        return self._rough_risk.of(self.movers, timetable, self.variance, margin, enough=3e-3)

    def in_the_lane(self, trajectory: Trajectory, gap: float) -> Flags:
        """Which movers are now within `gap` of the lane of `trajectory`, ahead of its start."""
        distances = np.abs(self.movers.places[:, None] - trajectory.positions @ [1, 1j])
        return distances.min(axis=1) < np.minimum(
            self.movers.radii + self.half_width + gap, distances[:, 0] - 0.05
        )

    def in_the_way(self, trajectory: Trajectory, gap: float) -> Flags:
        """Which of those stand."""
        return self.standing(complex(*trajectory.positions[0])) & self.in_the_lane(trajectory, gap)

    def room_to(self, place: complex) -> Floats:
        """Between each mover and a robot that turns at `place`."""
        return np.abs(self.movers.places - place) - self.movers.radii - self._radius

    def gap(self, place: complex, yaw: float, now: float) -> float:
        """Between the body at that pose and the nearest mover."""
        body = place + cmath.rect(1.0, yaw) * self._hull.points
        gaps = np.abs(self.movers.places_at(np.array([now])) - body) - self.movers.radii[:, None]
        return float(gaps.min(initial=math.inf)) - self._hull.radius

    def standing(self, place: complex) -> Flags:
        """Which movers stand, near enough to `place` to be driven round."""
        movers, reach = self.movers, _WITHIN * self._settings.robot.speed + 1.5
        return (movers.times - movers.moved_at >= _STANDING) & (np.abs(movers.places - place) < reach)

    @property
    def passing_clearance(self) -> float:
        """The gap at which the tracker lets the robot pass one who stands, m."""
        if len(self.movers) == 0:
            return 0.0
        level = min(0.3, _PASSING * self.allowance(0) * 0.1 / self._settings.robot.dt)
        return self._scale * quantile(max(level, 1e-9), self._settings.movers.tail) + 0.1 * self.half_width

    def too_dear(self, trajectory: Trajectory) -> Flags:
        """Which of those who stand ahead cost so much to pass that the tracker would brake beside them."""
        is_near = self.in_the_way(trajectory, self.passing_clearance)
        if not is_near.any():
            return is_near
        movers, (x, y, yaw) = self.movers.only(is_near), trajectory.states.T[:, :, None]
        body = x + 1j * y + np.exp(1j * yaw) * self._hull.points
        gaps = (
            np.abs(movers.places[:, None, None] - body).min(axis=2)
            - movers.radii[:, None]
            - self._hull.radius
        )
        chances = survival(np.maximum(gaps, 0.0) / self._scale, self._settings.movers.tail)
        prices = _CHARGED * trajectory.dt / self._horizon * chances.sum(axis=1)
        is_near[is_near] = prices > _AFFORDABLE * (self._settings.movers.alpha - self.spent)
        return is_near

    @property
    def _scale(self) -> float:
        """Of the error of one who stands, by the end of a stop."""
        movers, placing = self._settings.movers, float(np.median(self.movers.place_variances))
        return math.sqrt(
            (movers.standing_spread * self._horizon**movers.growth) ** 2 + placing + self.variance
        )

    def encounter(self, trajectory: Trajectory, now: float) -> Encounter | None:
        """The first oncoming mover that would not get past a robot which begins `trajectory` now."""
        movers, steps = self.movers, min(round(_AHEAD / trajectory.dt), trajectory.steps)
        own, courses = (
            trajectory.positions[: steps + 1] @ [1, 1j],
            trajectory.velocities[: steps + 1] @ [1, 1j],
        )
        places = movers.places_at(now + trajectory.dt * np.arange(steps + 1))
        gaps, speeds = np.abs(places - own), np.abs(movers.velocities)
        nearest = gaps.argmin(axis=1)
        closing = (courses[nearest] * movers.velocities.conj()).real
        is_head_on = (speeds >= STANDING_SPEED) & (closing < _HEAD_ON * speeds * np.abs(courses[nearest]))
        is_met = is_head_on & (gaps.min(axis=1) < movers.radii + self.half_width + self.passing_clearance)
        if not is_met.any():
            return None
        mover = int(np.where(is_met, nearest, math.inf).argmin())
        step = int(nearest[mover])
        return Encounter(mover, step, places[mover, step], own[step], courses[step] / abs(courses[step]))

    def fenced(
        self, world: World, query: MissionQuery, encounter: Encounter | None, is_cramped: bool
    ) -> World:
        """`world` with a ring round each who stands, and round the place of the `encounter`.

        A certificate for it holds on `world` too. The rings leave the start and the goal free. Where it
        `is_cramped`, they leave the last of the clearance to a plan's own margin.
        """
        if len(self.movers) == 0:
            return world
        assert query.belief
        origin, end = (complex(*np.asarray(each)[:2]) for each in (query.start, query.goal))
        spread, passing_clearance = (
            math.sqrt(np.linalg.eigvalsh(query.belief.covariance[:2, :2])[-1]),
            self.passing_clearance,
        )
        passing_clearance -= is_cramped * min(passing_clearance / 3, _RING_POINT + 4 * spread)
        standing = self.movers.only(self.standing(origin))
        discs = list(zip(standing.places, standing.radii + passing_clearance, strict=True))
        if encounter:
            radius = self.movers.radii[encounter.mover] + passing_clearance
            discs.append((self._kept_right(encounter, radius + self.half_width, is_cramped), radius))
        if not discs:
            return world
        room, rings = self._radius + 0.05 + 4.5 * spread, []
        for centre, radius in discs:
            radius = min(radius, abs(centre - end) - room)
            if radius > passing_clearance and abs(centre - origin) > room:
                count = math.ceil(math.tau * radius / self._spacing)
                ring = centre + radius * np.exp(1j * math.tau * np.arange(count) / count)
                offsets, towards = ring - origin, (centre - origin) / abs(centre - origin)
                aside = (offsets / towards).imag
                dented = origin + towards * (np.sqrt(np.maximum(room**2 - aside**2, 0.0)) + 1j * aside)
                rings.append(np.where(np.abs(offsets) < room, dented, ring))
        if not rings:
            return world
        seen = world.returns or Returns()
        return world.with_returns(seen.with_points(as_rows(np.concatenate(rings)), _RING_POINT))

    @staticmethod
    def _kept_right(encounter: Encounter, needed: float, is_cramped: bool) -> complex:
        """Where to take it to be: one who comes straight at the robot is expected to go half the way."""
        leftward = ((encounter.place - encounter.own) / encounter.course).imag
        shift = needed / 2 - leftward if -needed / 4 < leftward < needed / 3 else 0.0
        if is_cramped:  # Or half of what is still lacking.
            side = 1 if leftward > -needed / 4 else -1
            shift = side * max(needed - side * leftward, 0.0) / 2
        return encounter.place + 1j * encounter.course * shift


def has_right_of_way(own: complex, other: complex) -> bool:
    """True for just one of two robots, by where they are. It needs no names, and no word between them."""
    return ((other - own) * cmath.rect(1.0, 0.4)).real > 0


def _timetable(trajectory: Trajectory, start: float, seconds: float) -> Timetable:
    steps = min(round(seconds / trajectory.dt), trajectory.steps)
    return Timetable.of(start, trajectory.dt, trajectory.between(0, steps).states)
