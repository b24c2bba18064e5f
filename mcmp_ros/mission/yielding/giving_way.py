"""At rest among movers: when to set off, and when to make way for one who blocks the only route."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.encounters import FACE_TO_FACE, Encounters, has_right_of_way
from mcmp_ros.mission.recovery.table import Failure
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.planning.route import Route
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.world import World

_WAITING = "Waiting for somebody to pass."
_TOUCHING = "Somebody is against the robot. Waiting for them to move."
_BLOCKED = "Somebody stands in the only way that certifies. Waiting for them to move."
_FIRST_STEPS, _GETTING_ON = 0.8, 1.8  # s
_LIKELY = 0.3
_YIELDS_AFTER, _INSISTS_FOR, _WAITS_ASIDE = (1.0, 3.0), (9.0, 13.0), (12.0, 18.0)  # s, drawn from these
_PARKED = 1.0  # s
_CONTESTED = 3.0  # m of the route ahead
_BACK = 6.0  # m that it may go back
_STEPS_ASIDE = (np.array([[0.5], [0.75], [1.0], [1.3]]) * np.exp(1j * np.arange(16) * math.tau / 16)).ravel()
_SHORTFALL_COST = 30.0  # m of driving, for a metre less between the lay-by and the lane
_THERE = 0.3  # m
_EDGING = np.linspace(0.1, 1.2, 12)  # m straight on, or back
_NO_NEARER = 0.04  # m
_OFF_THE_WALL = 0.05  # m


def may_search(context: Context) -> bool:
    """False while the robot lets another go first. A plan that was held back is due once its way is clear."""
    trip, encounters = context.trip, context.encounters
    yielding, movers, estimate = trip.yielding, encounters.movers, context.robot.start_filter.estimate
    if estimate and encounters.gap(complex(*estimate.position[:2]), estimate.heading or 0.0, context.now) < 0:
        if context.is_due(trip.retries.search_time):
            trip.is_patient = True
            _stand(context, _TOUCHING)
        return False
    if yielding.held and context.is_due(context.robot.rest_time):
        if not _is_obstructed(context, yielding.held):
            yielding.held = None
            trip.retries.search_now(context.now)
        elif (place := _place(context)) is not None and _blocker(context, place) is None:
            if context.is_due(
                trip.retries.search_time
            ):  # No other plan would do better, while all are moving.
                _stand(context, _WAITING)
            return False
    if context.now < yielding.aside_until:
        ahead, behind = (
            np.abs(movers.places[:, None] - lane).min(axis=1, initial=math.inf) - movers.radii
            < encounters.half_width + encounters.passing_clearance
            for lane in yielding.contested
        )
        if np.any(ahead | (behind & (movers.times - movers.moved_at < _PARKED))):
            if context.is_due(trip.retries.search_time):
                _stand(context, "Standing aside, for somebody to pass.")
            return False
        yielding.aside_until = -math.inf
        trip.retries.search_now(context.now)
    if context.now < yielding.courtesy and (place := _place(context)) is not None:
        return not np.any(np.abs(movers.places - place) < _CONTESTED)
    return True


def holds_back(context: Context, trajectory: Trajectory) -> bool:
    """Wait, if movers keep the robot from setting off on `trajectory`."""
    trip = context.trip
    if not _is_obstructed(context, trajectory):
        trip.yielding.held, trip.yielding.blocked_since = None, math.inf
        return False
    trip.is_patient, trip.yielding.held = True, trajectory
    if trip.yielding.lay_by is None:
        trip.yielding.route = trajectory
    _wait(context, _WAITING)
    return True


def wait_for_the_way(context: Context) -> None:
    """A search among those who stand has found no plan."""
    yielding = context.trip.yielding
    context.trip.is_patient = yielding.is_cramped = yielding.has_met = True
    yielding.held = None
    _wait(context, _BLOCKED)


def reach_lay_by(context: Context) -> None:
    yielding = context.trip.yielding
    yielding.lay_by, yielding.aside_until = None, context.now + _drawn(context, _WAITS_ASIDE)


def _stand(context: Context, message: str) -> None:
    context.fail(Failure.DYNAMIC_OBSTACLE, Status.TOO_RISKY, message)


def _wait(context: Context, message: str) -> None:
    trip, place = context.trip, _place(context)
    yielding, world = trip.yielding, context.world
    _stand(context, message)
    blocker = None if place is None else _blocker(context, place)
    if blocker is None or place is None or world is None or trip.goal.route:
        yielding.blocked_since, yielding.lay_by = math.inf, None
        return
    yielding.blocked_since = min(yielding.blocked_since, context.now)
    waited = context.now - yielding.blocked_since
    insists = has_right_of_way(place, context.encounters.movers.places[blocker])
    if waited > _PARKED / 2 and not yielding.lay_by and (way_out := _way_out(context, world, place)):
        yielding.lay_by, yielding.contested = way_out, (np.zeros(0), np.zeros(0))
        yielding.held = None
        trip.retries.search_now(context.now)
    elif waited > _drawn(context, _INSISTS_FOR if insists else _YIELDS_AFTER):
        yielding.blocked_since, yielding.held = math.inf, None
        is_trying = yielding.lay_by is not None and yielding.lay_by.route is None
        yielding.lay_by = None if is_trying else _lay_by(context, world, place, blocker)
        trip.retries.search_now(context.now)


def _is_obstructed(context: Context, trajectory: Trajectory) -> bool:
    encounters, now, world = context.encounters, context.now, context.world
    if len(encounters.movers) == 0 or world is None:
        return False
    place, lay_by = complex(*trajectory.positions[0]), context.trip.yielding.lay_by
    if np.any(encounters.in_the_way(trajectory, 0.0) & (encounters.room_to(place) < 2 * FACE_TO_FACE)):
        return True
    if context.trip.yielding.has_met and _may_end_side_by_side(encounters, trajectory, place):
        return True
    allowance = encounters.allowance(trajectory.steps)
    if lay_by and lay_by.route and encounters.risks(trajectory, now, _FIRST_STEPS / 2).sum() > allowance:
        return True
    if encounters.conflicts(trajectory, now, _GETTING_ON).max() > _LIKELY:
        return True
    stays_near = encounters.standing(place) & (lay_by is None or lay_by.route is None)
    steps = np.where(stays_near, 1.0, 0.4 * _FIRST_STEPS / trajectory.dt)  # That share the risk.
    if np.sum(encounters.risks(trajectory, now, _FIRST_STEPS) / steps) > allowance:
        return True
    encounter = encounters.encounter(trajectory, now)
    if encounter is None:
        return False
    needed = (
        encounters.movers.radii[encounter.mover]
        + encounters.half_width
        + encounters.passing_clearance / 2
        + _OFF_THE_WALL
    )
    return _half_width_at(world, encounter.own, encounter.course, needed) < needed


def _may_end_side_by_side(encounters: Encounters, trajectory: Trajectory, place: complex) -> bool:
    """A person would move on, but two robots stay so. One that passes would brake for this one's start."""
    rooms = encounters.room_to(place)
    passes = ~encounters.standing(place) & encounters.in_the_lane(
        trajectory, encounters.passing_clearance + FACE_TO_FACE / 2
    )
    is_dear = encounters.too_dear(trajectory) & (rooms > encounters.passing_clearance)
    return bool(np.any((passes | is_dear) & (rooms < _CONTESTED / 2)))


def _half_width_at(world: World, place: complex, course: complex, enough: float) -> float:
    """Of the passage, wherever across it `place` is."""
    own = min(float(world.clearance(np.array([place.real, place.imag]), enough)[0]), enough)
    across = place + 1j * course * own * np.linspace(-1, 1, 41)
    return float(world.clearance(np.column_stack([across.real, across.imag]), enough).max())


def _place(context: Context) -> complex | None:
    estimate = context.robot.start_filter.estimate
    return None if estimate is None else complex(*estimate.position)


def _ahead(context: Context, place: complex) -> Floats:
    """The next metres of the route, or of the straight line to the goal."""
    route = context.trip.yielding.route
    path = (
        np.linspace(place, complex(*context.trip.goal.position), 50)
        if route is None
        else route.positions @ [1, 1j]
    )
    return path[np.cumsum(np.abs(np.diff(path, prepend=path[0]))) <= _CONTESTED]


def _blocker(context: Context, place: complex) -> int | None:
    """The nearest of those who stand beside the route."""
    encounters, movers = context.encounters, context.encounters.movers
    gaps = np.abs(movers.places[:, None] - _ahead(context, place)).min(axis=1) - movers.radii
    blocks = encounters.standing(place) & (gaps < 2 * (encounters.half_width + encounters.passing_clearance))
    return int(np.where(blocks, np.abs(movers.places - place), math.inf).argmin()) if blocks.any() else None


def _way_out(context: Context, world: World, place: complex) -> Goal | None:
    """The shortest straight line to where there is room to turn, for a robot that has none beside a mover."""
    encounters, estimate = context.encounters, context.robot.start_filter.estimate
    kinematics = context.model.spec.kinematics
    if estimate is None or encounters.room_to(place).min() >= encounters.passing_clearance:
        return None
    yaw, ways = estimate.heading or 0.0, []
    least = encounters.gap(place, yaw, context.now) - _NO_NEARER
    for sign in (1, -1) if kinematics.may_reverse else (1,):
        for end in place + sign * _EDGING * np.exp(1j * yaw):
            is_free = world.clearance(np.array([end.real, end.imag]))[0] > encounters.half_width + _NO_NEARER
            if not is_free or encounters.gap(end, yaw, context.now) < least:
                break
            if encounters.room_to(end).min() > encounters.passing_clearance + _NO_NEARER:
                ways.append(end)
                break
    if not ways:
        return None
    end = min(ways, key=lambda each: abs(each - place))
    poses = np.array([[place.real, place.imag, yaw], [end.real, end.imag, yaw]])
    return Goal(poses[1, :2], yaw, Route(poses, kinematics, is_exact=True))


def _lay_by(context: Context, world: World, place: complex, blocker: int) -> Goal | None:
    """The nearest place off the lane that the robot came by, since the other may want to go that way."""
    encounters, yielding, body = (
        context.encounters,
        context.trip.yielding,
        context.settings.robot.planning_radius,
    )
    other, radius = encounters.movers.places[blocker], encounters.movers.radii[blocker]
    back = np.array([place, *yielding.track[::-1]])
    driven = np.cumsum(np.abs(np.diff(back, prepend=place)))
    back, driven = back[driven <= _BACK], driven[driven <= _BACK]
    ahead, onward = _ahead(context, place), np.linspace(0, 1, 12) * (back[-1] - other)
    lane = np.concatenate(
        [back, ahead, np.linspace(place, other, 12), back[-1] + onward / max(abs(onward[-1]), 1)]
    )
    needed = body + radius + 1.5 * encounters.passing_clearance + 0.15
    places = (back[:, None] + needed * _STEPS_ASIDE).ravel()
    starts, ends = (
        np.column_stack([each.real, each.imag]) for each in (np.repeat(back, len(_STEPS_ASIDE)), places)
    )
    room = body + 0.05 + 5 * encounters.variance**0.5
    is_free = (world.clearance(ends, room) >= room) & (
        world.surface_gaps(starts, ends, room)[0] > encounters.half_width
    )
    is_free &= np.all((ends > world.bounds[:, 0]) & (ends < world.bounds[:, 1]), axis=1)
    is_free &= np.abs(places - other) > max(abs(place - other), needed + _THERE)
    shortfalls = np.maximum(needed - np.abs(places[:, None] - lane).min(axis=1), 0.0)
    costs = (driven[:, None] + needed * np.abs(_STEPS_ASIDE)).ravel() + _SHORTFALL_COST * shortfalls
    best = int(np.where(is_free, costs, math.inf).argmin())
    present = np.abs(np.concatenate([back[1:], ahead]) - place).min()
    if not is_free[best] or present > needed - shortfalls[best] - _THERE:
        return None
    left = back[driven <= driven[best // len(_STEPS_ASIDE)] + needed]
    yielding.contested = ahead[np.abs(ahead - place) > abs(other - place) - _THERE], left
    return Goal(ends[best])


def _drawn(context: Context, bounds: tuple[float, float]) -> float:
    """By the trip's stops and goal, so that two robots differ, and a run can be repeated."""
    trip = context.trip
    seed = [trip.stops, *np.frombuffer(np.asarray(trip.goal.position, float).tobytes(), np.uint32).tolist()]
    return float(np.random.default_rng(seed).uniform(*bounds))
