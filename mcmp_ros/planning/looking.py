"""Plans that keep out of the space that no sensor has seen, or pay for a sliver of it."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.pose.blind_area import BlindArea, blind_area
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Problem
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Sliver
from mcmp_ros.robots.base.kinematics.forwards import Forwards
from mcmp_ros.settings import BACKING_SPEED
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.se2 import as_rows, placed, seen_from, wrapped

_ALLOWANCE = 1.25  # times the planned area, for a robot that strays
_ANY_AREA = 1e6  # m²
_AROUND = np.exp(1j * np.linspace(0, math.tau, 24, endpoint=False))
_SLIDING = 1e-3  # m between two knots, from which a robot is under way sideways
_LOOK, _SLIGHT_TURN = 0.5, 0.2  # m beyond the body, and rad
_PULLS = 30  # lengths that are compared
_ANOTHER_WAY = (Status.NO_PATH, Status.TOO_RISKY)

Solve = Callable[[Problem], Plan]


class _Try(NamedTuple):
    blind: BlindArea
    plan: Plan
    way: PoseProblem


def looking_plan(
    problem: PoseProblem, coverage: Coverage, solve: Solve, is_given: bool, is_needed: bool
) -> Plan:
    """The first way that sweeps nothing unseen, or else the one with the least. Raises PlanningFailed.

    A path that `is_given` leaves no choice of way, and a plan that is not needed gets one try and no sliver.
    The k-th solution has 1 / 2ᵏ of the allowed error.
    """
    shares = (problem.error_share / 2**count for count in range(1, 7))
    tried: list[_Try] = []
    refusal: PlanningFailed | None = None
    for way in [problem] if is_given else _ways(problem, coverage, tried):
        try:
            plan = solve(replace(way, error_share=next(shares)))
        except PlanningFailed as failure:
            if (failure.status not in _ANOTHER_WAY and not tried) or not is_needed:
                raise
            refusal = failure
            continue
        blind = blind_area(coverage, problem.model, plan.require()[0].states)
        if len(blind.places) == 0:
            return plan
        if not is_needed:
            raise PlanningFailed("Only a way through unseen space is cheaper.", Status.CANCELLED)
        tried.append(_Try(blind, plan, way))
    if not tried:
        assert refusal
        raise refusal
    blind, plan, way = min(tried, key=lambda each: (not each.blind.is_sliver, len(each.blind.places)))
    charged, left = _charged(plan, blind, problem), problem.alpha - 1.1 * _sliver(blind, problem).risk
    if blind.is_sliver and left > 0 and not charged.require()[1].holds:
        plan = solve(replace(way.at_alpha(left), error_share=next(shares)))
        blind = blind_area(coverage, problem.model, plan.require()[0].states)
        charged = _charged(plan, blind, problem)
    if not (blind.is_sliver and charged.require()[1].holds):
        raise _refusal(blind, problem)
    return charged


def commanded_plan(problem: PoseProblem, coverage: Coverage, solve: Solve) -> Plan:
    """A move that the owner has asked for creeps into unseen space, and says that it does not cover that."""
    problem = replace(problem, error_share=problem.error_share / 2)
    plan = solve(problem)
    if len(blind_area(coverage, problem.model, plan.require()[0].states).places) == 0:
        return plan
    plan = solve(
        replace(problem, model=problem.model.slowed(min(BACKING_SPEED / problem.model.limits.speed, 1.0)))
    )
    remark = (
        "The move enters space that no sensor has seen, slowly. The certificate does not cover what is there."
    )
    certificate = plan.require()[1].with_sliver(Sliver(_ANY_AREA, np.zeros(0)))
    return replace(plan, certificate=certificate, message=remark)


def _ways(problem: PoseProblem, coverage: Coverage, tried: list[_Try]) -> Iterator[PoseProblem]:
    """A robot with a blind sector faces where it goes, if it can, and pulls forward before it turns.

    If it would still steer into what it has not seen, it turns on the spot and looks first. `tried` grows.
    """
    model, view, first = problem.model, coverage.fullest, problem
    kinematics, settings = model.kinematics, model.settings
    ahead, *others = view.watches(_AROUND if kinematics.is_holonomic else np.array([1, -1]), model.footprint)
    is_free = kinematics.may_reverse and (all(others) or not ahead)
    if not is_free and Forwards(settings.robot).sliding(problem.lead).max(initial=0.0) < _SLIDING:
        first = replace(problem, model=copy.copy(model), coverage=coverage)
        first.model.kinematics = Forwards(replace(settings.robot, reverse=model.may_back_out))
    yield first
    if tried:
        if pull := _pull(problem, coverage):
            yield replace(first, pull=pull)
        way = tried[-1].way
        if abs(turn := _turn_onto(tried[-1].plan, way)) > _SLIGHT_TURN:
            yield replace(way, turn=turn)
    is_seen_in_part = coverage.view.watches(_AROUND, model.footprint) > view.watches(_AROUND, model.footprint)
    if first is not problem and kinematics.is_holonomic and not is_seen_in_part.any():
        yield problem


def _turn_onto(plan: Plan, way: PoseProblem) -> float:
    """From the lead's end, to face where the plan is a little further on, the way round that it turns."""
    poses, start = plan.require()[0].states, way.lead[-1]
    offsets = seen_from(start, poses[:, :2] @ [1, 1j])
    offsets[: np.abs(offsets).argmin()] = 0.0
    is_beyond = np.abs(offsets) > _LOOK + way.model.footprint.outer_radius
    later = is_beyond.argmax() if is_beyond.any() else -1
    turned = poses[later, 2] - start[2]
    return float(turned + wrapped(np.angle(offsets[later]) - turned)) if abs(offsets[later]) > _LOOK else 0.0


def _pull(problem: PoseProblem, coverage: Coverage) -> float:
    """The least way straight ahead after which a whole turn sweeps as little unseen space as it can."""
    body, grid, start = problem.model.footprint, coverage.grid, problem.lead[-1]
    lengths = np.linspace(0, 3 * body.reach, _PULLS + 1)
    centres, room = placed(start, lengths), problem.max_inflation / 2
    poses = np.column_stack([as_rows(centres), np.full(len(lengths), start[2])])
    gaps = problem.world.gaps(poses, body, room)
    is_reached = np.logical_and.accumulate(gaps >= 0.8 * gaps[0])
    can_turn = problem.world.clearance(poses[:, :2]) > body.outer_radius + room
    unseen = grid.to_world(np.argwhere(grid.cells)[:, ::-1] + 0.5) @ [1, 1j]
    counts = np.count_nonzero(np.abs(unseen - centres[:, None]) < body.outer_radius + room, axis=1)
    return float(lengths[np.where(is_reached & (can_turn | (lengths == 0)), counts, np.inf).argmin()])


def _sliver(blind: BlindArea, problem: PoseProblem) -> Sliver:
    """Obstacles are taken to be scattered at random, so the risk is their expected number in the area."""
    areas = _ALLOWANCE * blind.area * np.bincount(blind.steps)
    return Sliver(float(areas.sum()), problem.model.settings.world.obstacle_density * areas)


def _charged(plan: Plan, blind: BlindArea, problem: PoseProblem) -> Plan:
    certificate, sliver = plan.require()[1], _sliver(blind, problem)
    if not sliver.area:
        return replace(plan, certificate=replace(certificate, alpha=problem.alpha))
    remark = f"{sliver.area:.2g} m² that no sensor has seen are charged with a risk of {sliver.risk:.2g}."
    charged = replace(certificate.with_sliver(sliver), alpha=problem.alpha)
    return replace(plan, certificate=charged, message=f"{plan.message} {remark}".strip())


def _refusal(blind: BlindArea, problem: PoseProblem) -> PlanningFailed:
    where = place(as_rows(blind.places).mean(axis=0))
    why = (
        f"At world.obstacle_density that is too much for alpha = {problem.alpha:.3g}."
        if blind.is_sliver
        else "That is more than a sliver."
    )
    return PlanningFailed(
        f"The way sweeps {blind.area * len(blind.places):.2g} m² near {where} that no sensor has seen. {why} "
        "Look there yourself, and move the robot out with `backup` or by teleoperation.",
        Status.TOO_RISKY if blind.is_sliver else Status.NO_PATH,
    )
