"""One robot drives its goals in a row, and is judged by its true pose."""

import math
import time
import traceback
from dataclasses import dataclass, field

from .base import STOP
from .draws import Options
from .events import TROUBLES, Event
from .geometry import Mask, Pose, wrapped
from .goals import Spot
from .product import Product, ProductError, State
from .reach import length
from .scene import Scene, draw_scene
from .simulator import Simulator
from .trips import (
    ARRIVED,
    CONTACT,
    EXCEPTION,
    FALSE_ARRIVAL,
    GAVE_UP,
    TIMED_OUT,
    Run,
    Shift,
    Trip,
    without_numbers,
)

_XY_TOLERANCE, _YAW_TOLERANCE = 0.25, 0.25  # Nav2's goal checker, beyond the planner's tolerance
_GRACE, _SLOWEST = 60.0, 5.0  # A trip may take this many seconds, and this many times its ideal time.
_PAUSE, _LONGEST_PAUSE = 1.0, 10.0  # s between trips, in which the robot comes to rest
_STRANDED = 0.5  # m


@dataclass
class Trace:
    """What a picture of a trip needs."""

    began: float
    floor: Mask  # at the start
    events: list[Event]
    times: list[float] = field(default_factory=list)
    true: list[Pose] = field(default_factory=list)
    believed: list[Pose] = field(default_factory=list)
    speeds: list[tuple[float, float]] = field(default_factory=list)  # commanded, and of the wheels
    remarks: list[tuple[float, str]] = field(default_factory=list)
    warnings: dict[str, tuple[float, str]] = field(default_factory=dict)  # the first of each kind


class Driver:
    """One `Navigator` serves the whole shift, unless it raises an exception."""

    def __init__(self, scene: Scene, options: Options) -> None:
        self.scene, self.options, self.simulator = scene, options, Simulator(scene)
        self.trips: list[Trip] = []
        self._product: Product | None = None
        self._state = State()

    def drive_next(self) -> tuple[Trip, Trace]:
        scene, simulator, number = self.scene, self.simulator, len(self.trips) + 1
        goals, start = scene.spots[number:], simulator.base.pose
        trip = Trip(number, start=self._start_kind(), goal=goals[0].kind, driven_before=simulator.driven)
        distance = length(simulator.reach.route(start, goals[0].pose))
        events = list(scene.draws.troubles(TROUBLES, simulator, goals, distance, index=number))
        trace = Trace(simulator.time, simulator.floor, events)
        try:
            self._drive(trip, trace, goals[0], _GRACE + _SLOWEST * distance / self._top_speed)
        except ProductError as error:
            trip.outcome, trip.status, trip.message = EXCEPTION, "", str(error)
            trace.remarks.append((simulator.time, "".join(traceback.format_exception(error.__cause__))))
            self._product = None
        for event in events:
            event.finish()
        trip.events = [event.name for event in events if event.began is not None]
        self._judge(trip, start, goals[0])
        if trip.outcome in (CONTACT, EXCEPTION) or self._is_stranded(trip, trace):
            trip.is_rescued = True
            simulator.place((*simulator.reach.nearest_place(goals[0].gate, is_roomy=True), goals[0].pose[2]))
        self.trips.append(trip)
        return trip, trace

    @property
    def _top_speed(self) -> float:
        """What the base truly makes."""
        errors = self.scene.base_errors
        return self.scene.robot.max_speed * errors.speed_share * errors.wheel_scale

    def _start_kind(self) -> str:
        if not self.trips or self.trips[-1].outcome == ARRIVED:
            return self.scene.spots[len(self.trips)].kind
        return "put by hand" if self.trips[-1].is_rescued else "where it failed"

    def _drive(self, trip: Trip, trace: Trace, goal: Spot, time_limit: float) -> None:
        simulator = self.simulator
        self._product = self._product or Product(self.scene, self.options)
        if not self.trips or self.trips[-1].is_rescued:
            self._product.cancel()
            self._pause(trace)
        self._product.set_goal(self.scene.map.pose_of(goal.pose), goal.has_yaw)
        while not simulator.is_touching:
            for event in trace.events:
                event.update()
            before = simulator.time
            self._step(trace)
            state, elapsed = self._state, simulator.time - before
            trip.seconds += elapsed
            trip.held += elapsed * max(
                (each.hindrance() for each in trace.events if each.is_active), default=0
            )
            trip.status, trip.message = state.status, state.message or "".join(state.warnings[:1])
            trip.risk_spent, trip.risk_imposed = state.risk_spent, state.risk_imposed
            if state.phase in ("arrived", "failed"):
                trip.outcome = ARRIVED if state.phase == "arrived" else GAVE_UP
                break
            if trip.own_seconds > time_limit:
                trip.outcome = TIMED_OUT
                self._product.cancel()
                break
        self._pause(trace)
        trip.risk_spent = max(trip.risk_spent, self._state.risk_spent * (trip.seconds > 0))
        trip.risk_imposed = max(trip.risk_imposed, self._state.risk_imposed * (trip.seconds > 0))

    def _pause(self, trace: Trace) -> None:
        simulator, began = self.simulator, self.simulator.time
        while not simulator.is_touching:
            if simulator.time - began >= (_PAUSE if simulator.base.is_still else _LONGEST_PAUSE):
                break
            self._step(trace)

    def _step(self, trace: Trace) -> None:
        simulator, base, before = self.simulator, self.simulator.base, self._state
        now, pose, base.command = simulator.time, simulator.localiser.pose, STOP
        base.command, state = self._product.step(
            now, pose, base.odometry(), simulator.take_readings(), simulator.body
        )
        self._state = state
        if (state.phase, state.status) != (before.phase, before.status):
            trace.remarks.append((now, f"{state.phase}, {state.status}. {state.message}"))
        for warning in state.warnings:
            trace.warnings.setdefault(without_numbers(warning), (now, f"warns: {warning}"))
        simulator.advance()
        trace.times.append(simulator.time)
        trace.true.append(base.pose)
        trace.believed.append(pose if state.pose is None else tuple(state.pose))
        trace.speeds.append((math.hypot(*base.command[:2]), math.hypot(*base.wheels[:2])))

    def _judge(self, trip: Trip, start: Pose, goal: Spot) -> None:
        simulator, end = self.simulator, self.simulator.base.pose
        trip.driven, trip.miss = simulator.driven - trip.driven_before, math.dist(end[:2], goal.pose[:2])
        trip.ideal = length(simulator.reach.route(start, end)) / self._top_speed
        if simulator.is_touching:
            trip.outcome = CONTACT
        elif trip.outcome == ARRIVED and trip.miss > self.scene.robot.goal_tolerance + _XY_TOLERANCE:
            trip.outcome, trip.message = FALSE_ARRIVAL, f"It stands {trip.miss:.2f} m from the goal."
        elif trip.outcome == ARRIVED and goal.has_yaw:
            turn = abs(wrapped(end[2] - goal.pose[2]))
            if turn > _YAW_TOLERANCE:
                trip.outcome, trip.message = FALSE_ARRIVAL, f"It faces {turn:.2f} rad from the goal's yaw."

    def _is_stranded(self, trip: Trip, trace: Trace) -> bool:
        """It has failed a second goal in a row, and for that one it did not get away."""
        last = self.trips[-1] if self.trips else None
        if trip.outcome == ARRIVED or not last or last.outcome == ARRIVED or last.is_rescued:
            return False
        return all(math.dist(pose[:2], trace.true[0][:2]) < _STRANDED for pose in trace.true)


def drive_shift(run: Run, seed: int) -> Shift:
    began, driver = time.process_time(), Driver(draw_scene(seed, run.options), run.options)
    for _ in range(run.options.goals):
        driver.drive_next()
    return Shift(run, seed, driver.scene.description(), driver.trips, time.process_time() - began)
