"""A slow move out of a place that is too tight for an ordinary plan, certified against what is seen there."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.looking import commanded_plan, looking_plan
from mcmp_ros.planning.pose.blind_area import blind_area
from mcmp_ros.planning.pose.escapes import escapes
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Problem
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.dead_reckoning import Surroundings, certified_part
from mcmp_ros.robots.base.paths import respaced
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import BACKING_SPEED
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import seen_from
from mcmp_ros.world.world import World

_TURN_RATE = 0.6  # rad/s
_SPACING = 0.025  # m between knots
_SHORTEST = 0.04  # m that the outline must move, if only a part of the move certifies
_MARGIN_SPREADS = 3.0  # standard deviations, that the margin of an unconfirmed surface is at the most


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """What the robot has `seen` about it, walls of the map included, and the `trail` by which it came."""

    seen: Returns | None
    trail: Floats


def escape_plan(
    problem: PoseProblem, whereabouts: Whereabouts, coverage: Coverage | None, commanded: Floats | None = None
) -> Plan:
    """The best move that certifies, or else the `commanded` poses. Raises PlanningFailed."""
    surroundings = _surroundings(problem, whereabouts.seen)
    for count, poses in enumerate(
        _moves(problem, whereabouts.trail, coverage) if commanded is None else [commanded]
    ):
        way = replace(problem, error_share=problem.error_share / ((count + 1) * (count + 2)))
        solve = partial(_certified, poses=poses, surroundings=surroundings)
        try:
            if not coverage:
                return solve(way)
            if commanded is not None:
                return commanded_plan(way, coverage, solve)
            return looking_plan(way, coverage, solve, is_given=True, is_needed=True)
        except PlanningFailed as failure:
            if failure.status not in (Status.TOO_RISKY, Status.NO_PATH):
                raise
    raise PlanningFailed(f"No slow move from {place(problem.start)} is safe either.", Status.TOO_RISKY)


def _moves(problem: PoseProblem, trail: Floats, coverage: Coverage | None) -> Iterable[Floats]:
    model = problem.model
    moves = escapes(problem.world, model, problem.lead[-1], problem.max_inflation, trail)
    return (
        move
        for move in moves
        if not coverage or blind_area(coverage, model, _timed(problem, move).states).is_sliver
    )


def _certified(problem: Problem, poses: Floats, surroundings: list[Surroundings]) -> Plan:
    assert isinstance(problem, PoseProblem)
    problem.checkpoint()
    model, whole = problem.model, _timed(problem, poses)
    certificate = certified_part(
        model, whole.states, surroundings, problem.alpha, problem.error_share, problem.seed
    )
    arcs = arc_lengths(whole.states * [1.0, 1.0, model.footprint.outer_radius])
    if not certificate or arcs[steps := len(certificate.risk_by_step)] < min(_SHORTEST, arcs[-1]):
        raise PlanningFailed("The move does not certify.", Status.TOO_RISKY)
    trajectory = whole if steps == whole.steps else _timed(problem, whole.states[: steps + 1])
    reached = arc_lengths(trajectory.states * [1.0, 1.0, model.footprint.outer_radius])
    retimed = (np.searchsorted(reached, arcs[:steps], side="right") - 1).clip(0, trajectory.steps - 1)
    risks = np.bincount(retimed, certificate.risk_by_step, trajectory.steps).astype(float)
    covariances = model.deviation(trajectory, problem.belief).position_covariance.copy()
    remark = (
        f"The robot has too little room at {place(problem.start)} for an ordinary plan, so it moves slowly."
    )
    return Plan(
        Status.OK,
        remark,
        model.cost(trajectory),
        trajectory,
        replace(certificate, risk_by_step=risks),
        covariances,
    )


def _timed(problem: PoseProblem, poses: Floats) -> Trajectory:
    """With no information, so that the tracker does not chase the noise of its pose."""
    model, limits = problem.model, problem.model.limits
    metric = np.array([1.0, 1.0, model.footprint.outer_radius])

    def top_speeds(samples: Floats) -> Floats:
        return np.full(len(samples), BACKING_SPEED)

    scale = min(problem.speed_scale, max(_TURN_RATE / limits.turn_rate, BACKING_SPEED / limits.speed))
    trajectory = model.timed(respaced(poses, metric, _SPACING), None, min(scale, 1.0), top_speeds)
    if not (trajectory and trajectory.steps):
        raise PlanningFailed("The move cannot be driven within the robot's limits.", Status.TOO_RISKY)
    return replace(trajectory, information=np.zeros((trajectory.steps + 1, 3, 3)))


def _surroundings(problem: PoseProblem, seen: Returns | None) -> list[Surroundings]:
    """What the sensors show replaces the map, but for what they cannot confirm, and keepout zones."""
    world, belief = problem.world.map, problem.belief or problem.model.initial_belief
    covariance = belief.covariance[:3, :3]
    if seen is None:
        return [Surroundings(world, covariance)]
    blank = World.from_shapes(world.bounds)
    shown = Surroundings(blank.with_returns(replace(seen, unconfirmed=seen.unconfirmed[:0])), covariance)
    if not seen.margin:
        return [shown, Surroundings(world, covariance)]
    if world.blocked is not None and world.visible.blocked is not None:
        blank = world.redrawn(world.blocked > world.visible.blocked)
    is_outside = (
        problem.model.footprint.signed_distances(seen_from(problem.lead[-1], seen.unconfirmed @ [1, 1j])) > 0
    )
    drawn = blank.with_returns(Returns(unconfirmed=seen.unconfirmed[is_outside]))
    spread = seen.margin / _MARGIN_SPREADS
    return [shown, Surroundings(drawn, covariance + np.diag([spread, spread, 0.0]) ** 2)]
