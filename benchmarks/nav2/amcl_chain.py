"""A user who gives a robot one goal after another, and sets its pose anew after a trip that fails."""

import math
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from benchmarks.nav2.amcl_robot import (
    BEAMS,
    DT,
    MOUNT,
    RANGE_MIN,
    STEPS_PER_SCAN,
    Array,
    DriftingRobot,
)
from benchmarks.nav2.amcl_sites import Site
from mcmp_ros import Grid, Navigator, Settings, World

if TYPE_CHECKING:
    from benchmarks.nav2.amcl_process import Amcl

GOAL_RADIUS = 0.25  # m; Nav2's default xy_goal_tolerance
_CLICK_ERROR = 0.1, 0.1, 0.1  # m, m, rad; standard deviations of a user's "2D Pose Estimate"
_PAUSE = 2.0  # s, before each goal
_SPARE_TIME, _SLOWEST_MEAN_SPEED = 90.0, 0.05  # s, m/s; with the path's length, how long a trip may take


@dataclass
class Trip:
    """`outcome` is "arrived", "false arrival", "touched" or "gave up". `miss` is the true one at the end."""

    chain: int
    number: int
    began: float
    start: list[float]
    goal: list[float]
    length: float
    outcome: str = ""
    reason: str = ""
    message: str = ""
    end: list[float] = field(default_factory=list)
    miss: float = 0.0
    duration: float = 0.0
    risk_spent: float = 0.0
    stops: list[tuple[float, str]] = field(default_factory=list)
    amcl_errors: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        start, goal, end = (np.round(pose, 2).tolist() for pose in (self.start, self.goal, self.end))
        text = (
            f"chain {self.chain}, trip {self.number}: {self.outcome} after {self.duration:.0f} s, "
            f"{self.miss:.2f} m from the goal; {self.length:.1f} m, {len(self.stops)} stops, "
            f"AMCL up to {max(self.amcl_errors):.2f} m off"
        )
        if self.outcome == "arrived":
            return text
        text += f"\n  From {start} at {self.began:.1f} s to {goal}; ended at {end}, "
        text += f"with AMCL {self.amcl_errors[-1]:.2f} m off."
        stops = [f"\n  {time:.1f} s: {message}" for time, message in self.stops[-3:]]
        return f"{text}{''.join(stops)}\n  {self.reason}: {self.message}"


class Chain:
    """`number` seeds the start, the goals and the robot's noise. `calls` are all those to the Navigator."""

    def __init__(self, settings: Settings, world: World, site: Site, amcl: "Amcl", number: int) -> None:
        floor, self._on_map = site.mapped_floor, site.on_map
        self._navigator, self._has_lidar = Navigator(settings, world), settings.lidar.range > 0
        self._floor, self._amcl, self._number, self._steps = floor, amcl, number, 1000
        rng = np.random.default_rng(number)
        self._robot = DriftingRobot(site.floor, floor.start(rng, number), rng)
        self._amcl_error = math.nan
        self.calls: list[tuple[str, tuple, dict[str, Any], Array]] = []

    def trips(self, count: int, shortest: float, longest: float) -> Iterator[Trip]:
        is_placed = False
        for number in range(count):
            rng = np.random.default_rng([self._number, number, 1])
            click = self._robot.pose + rng.normal(0.0, _CLICK_ERROR)
            if not is_placed:
                self._amcl.set_pose(self._now, self._on_map(click))
            for _ in range(round(_PAUSE / DT)):
                self._step()
            start = self._robot.pose
            goal, length = self._floor.random_goal(rng, start, shortest, longest)
            trip = Trip(self._number, number, self._now, start.tolist(), goal.tolist(), length)
            self._drive(trip)
            if trip.outcome == "touched":
                self._robot.pose = start  # Carried back, unseen by the wheels.
            is_placed = trip.outcome == "arrived"
            yield trip

    @property
    def _now(self) -> float:
        return self._steps * DT

    def _drive(self, trip: Trip) -> None:
        navigator, robot = self._navigator, self._robot
        *place, yaw = self._on_map(np.array(trip.goal)).tolist()
        self._call("set_goal", place, yaw)
        deadline, touched = self._now + _SPARE_TIME + trip.length / _SLOWEST_MEAN_SPEED, False
        while navigator.phase in ("waiting", "driving") and self._now < deadline and not touched:
            was_driving = navigator.phase == "driving"
            touched = self._step()
            if was_driving and navigator.phase == "waiting":
                trip.stops.append((self._now, navigator.message))
            if self._steps % STEPS_PER_SCAN:
                trip.amcl_errors.append(round(self._amcl_error, 3))
        phase, trip.reason, trip.message = navigator.phase, str(navigator.status), navigator.message
        trip.duration, trip.risk_spent = self._now - trip.began, navigator.risk_spent
        if phase in ("waiting", "driving"):
            trip.reason = f"while {phase}" if touched else "the user's patience"
            self._call("cancel")
        for _ in range(round(_PAUSE / DT)):  # A touch while it comes to rest counts too.
            touched |= self._step()
        trip.amcl_errors.append(round(self._amcl_error, 3))
        trip.end, trip.miss = robot.pose.tolist(), math.dist(robot.pose[:2], trip.goal[:2])
        if phase == "arrived":
            trip.outcome = "arrived" if trip.miss <= GOAL_RADIUS else "false arrival"
        trip.outcome = "touched" if touched else trip.outcome or "gave up"

    def _step(self) -> bool:
        """One control period. Returns whether the body touched."""
        now, robot = self._now, self._robot
        ranges = None if self._steps % STEPS_PER_SCAN else robot.scan()
        pose = self._amcl.localise(now, robot.odometry, ranges)
        if pose is not None:
            self._amcl_error = math.dist(pose[:2], self._on_map(robot.pose)[:2])
            self._call("observe_pose", now, pose, robot.twist)
        if ranges is not None and self._has_lidar:
            self._call(
                "observe_scan",
                now,
                ranges,
                0.0,
                math.tau / BEAMS,
                self._floor.hardware.reach,
                MOUNT,
                range_min=RANGE_MIN,
            )
        self._steps += 1
        return robot.step(self._call("step", now))

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        self.calls.append((method, arguments, keywords, self._robot.pose))
        return getattr(self._navigator, method)(*arguments, **keywords)


def save_calls(path: Path, settings: Settings, grid: Grid, chain: Chain) -> None:
    path.write_bytes(
        pickle.dumps(
            {
                "settings": {
                    name: value for name, value in settings.values().items() if settings.states(name)
                },
                "map": grid,
                "calls": chain.calls,
            }
        )
    )


def replay(navigator: Navigator, calls: list) -> Iterator[tuple[float, Array]]:
    """Repeat a chain's calls, and yield the time and the true pose after each step.

    The recorded robot does not react, so it fits only as long as the commands are those of the recording.
    """
    for method, arguments, keywords, truth in calls:
        getattr(navigator, method)(*arguments, **keywords)
        if method == "step":
            yield arguments[0], truth
