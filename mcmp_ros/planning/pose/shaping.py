"""One route's cheapest path of poses for a given proxy risk, by rounds of linearising and minimising.

The proxy sums Φ(-gap / σ) over the body's contacts at each knot. A unicycle's knots are tied by stiff springs
so that it neither slides sideways nor changes gear. Turns on the spot are not special: they stay where
nothing rounder is cheaper or safe.

While a lidar corrects the map, soft springs keep the path off the obstacles, where there is room. Those shift
and show new sides as the robot nears them, and a plan that grazed them would become void too late to steer.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.refinement.newton import DEAREST_RISK, minimise
from mcmp_ros.planning.refinement.objective import Objective, plane_scores, springs
from mcmp_ros.robots.base.paths import respaced, spline_weights, weighted_knots
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.contacts import GAP, contacts
from mcmp_ros.world.polyline import arc_lengths, lengths

_ROUNDS = 40
_LAST_ROUNDS = 4  # These keep the knots, to end on a path that the base can drive.
_GHOSTS = (
    2  # Fixed points beyond each end. The ends themselves are held by springs, which can leave a yaw free.
)
_STIFF = 1e4  # Of the path's own tension.
_CREEP = 2e-3  # Of the spacing: the least that a knot moves in its gear, so that rounding cannot reverse it.
_DAMPING = 0.02  # Of the tension.
_MOST_STATIONS = 4  # for each knot
_LONGEST_TURN = 0.4  # rad in a round
_STAND_OFF, _STAND_OFF_SPREADS = 0.1, 2.0  # m, and standard deviations on top
_SOFTNESS = 0.4  # A bend of 1.5 rad then gives up about a quarter of the stand-off.
# A rough guess of the errors will do on a path of so many knots, if e times less risk costs so small a share.
_LONG, _CHEAP = 200, 1.5e-3
_SLIDING, _MOST_SLIDING = 3e-3, 3e-2  # Of the spacing: the sideways step that is left to the feedback.
_STUCK = 3.0  # times the allowed crossings
_PATIENCE, _PROGRESS = 2, 0.8  # In so many rounds, the crossings must fall to that share.


class _Round(NamedTuple):
    """What a round began with, and the crossings that it `promised`, unless its step was cut short."""

    cost: float
    crossings: float
    promised: float | None

    def was_too_hopeful(self, cost: float, crossings: float, allowed: float, price: float) -> bool:
        """Whether the linear model misled it, given what it has led to."""
        if self.promised is not None:
            return crossings > 2 * max(self.promised, allowed)
        before = max(self.crossings, allowed)
        return crossings > 2 * before or cost - self.cost + price * (crossings - before) > 0


class PoseShaping:
    """`price` is the cost that one more expected crossing saves, and `crossings` how many the `path` has.

    A seed that keeps out of the discs of the `fence`, rows of x, y and radius, goes on doing so.
    Unless it `is_patient`, it stops where the crossings stay far too many, and names the `bottleneck`.
    """

    def __init__(
        self, problem: PoseProblem, seed: Candidate, price: float, fence: Floats, is_patient: bool = True
    ) -> None:
        assert seed.path is not None
        is_inside = np.any(np.linalg.norm(seed.path[:, None, :2] - fence[:, :2], axis=2) < 0.6 * fence[:, 2])
        self._fence = fence[:0] if is_inside else fence
        self._problem, self._model, self._trajectory = problem, problem.model, seed.trajectory
        self.path, self.price, self.crossings = seed.path, price, seed.crossings
        self._pinned, self._is_draft = len(problem.lead), seed.crossings == math.inf
        self._scale = np.array([1.0, 1.0, self._model.turn_cost])
        self._origin = np.append(problem.start, 0.0)
        self._stride = max(2 * problem.spacing, 3 * problem.spread)  # The most that a knot moves in a round.
        self.is_patient, self._knot_crossings = is_patient, np.zeros(0)
        self.bottleneck: Floats | None = None

    def settle(self, allowed: float, cost_to_beat: float) -> Trajectory | None:
        """The optimum with `allowed` crossings, or as few as it gets. None if it cannot beat the cost."""
        trajectory = self._optimised(allowed, cost_to_beat)
        if trajectory and self._is_draft:  # A draft stops at every corner, so its errors were not the plan's.
            self._is_draft = False
            is_long = len(self.path) > _LONG and not self._problem.is_moving
            if not is_long or self.price * allowed > _CHEAP * self._model.cost(trajectory):
                again = self._optimised(allowed, cost_to_beat)
                return again or (trajectory if self.bottleneck is None else None)
        return trajectory

    def _optimised(self, allowed: float, cost_to_beat: float) -> Trajectory | None:
        problem, cost, self.bottleneck = self._problem, self._model.path_cost(self.path), None
        if len(self.path) <= self._pinned + 1:
            self.crossings = allowed
            return problem.timed(self.path)
        covariances, finishing, damping = self._covariances(), 0, 0.0
        reached, last = list[float](), None
        for remaining in range(_ROUNDS, 0, -1):
            problem.checkpoint()
            if not finishing:
                self._respace()
            objective, present = self._objective(covariances)
            if remaining < _LAST_ROUNDS:  # It will not settle, so let it at least stop sliding.
                damping, allowed = max(10 * damping, 1.0), max(allowed, 2 * present)
            elif last:  # Levenberg's rule.
                is_hopeful = last.was_too_hopeful(cost, present, allowed, self.price)
                damping = max(4 * damping, _DAMPING) if is_hopeful else damping / 1.6
            objective = objective._replace(springs=self._springs(damping))
            self.price = min(self.price, DEAREST_RISK * cost / 2 / max(present, allowed))
            knots = np.arange(-_GHOSTS, len(self.path) + _GHOSTS)
            points = (self.path.take(knots, axis=0, mode="clip") - self._origin) * self._scale
            solution = minimise(objective, points, 3, _GHOSTS, allowed, self.price, False)
            self.price, self.crossings = solution.price, solution.risk
            reached.append(solution.risk)
            if not self.is_patient and _is_stuck(reached, allowed):
                tightest = plane_scores(objective, solution.points).argmin()
                self.bottleneck = self.path[objective.first[tightest] - _GHOSTS + 1, :2]
                return None
            share = self._move((solution.points - points)[_GHOSTS:-_GHOSTS] / self._scale)
            last = _Round(cost, present, solution.risk if share == 1 else None)
            cost = self._model.path_cost(self.path)
            surprise = abs(math.log((present + 0.1 * allowed) / (solution.risk + 0.1 * allowed)))
            is_settled = share == 1 and abs(cost / last.cost - 1) < 1e-3 and surprise < 0.4
            if is_settled and cost - 2 * self.price * min(solution.risk, allowed) > 1.002 * cost_to_beat:
                return None
            if is_settled or finishing or remaining <= _LAST_ROUNDS:
                finishing += 1
                if self._sliding() < (_SLIDING if finishing <= _LAST_ROUNDS else _MOST_SLIDING):
                    break
                finishing %= _LAST_ROUNDS + 1  # It had only paused.
        trajectory = problem.timed(self.path) if self._sliding() < _MOST_SLIDING else None
        self._trajectory = trajectory or self._trajectory
        return trajectory

    def _covariances(self) -> tuple[Floats, Floats, float]:
        """The last trajectory's shares of the way, its poses' covariances there, and the body's growth."""
        whole, deviation = self._problem.tracked(self._trajectory)
        poses, body = self._model.swept(whole)
        arcs = arc_lengths(poses * self._scale)
        return (
            arcs / max(arcs[-1], 1e-12),
            deviation.covariance[:, :3, :3],
            body.radius - self._model.footprint.radius,
        )

    def _respace(self) -> None:
        problem, fixed = self._problem, self._pinned - 1
        strides = lengths(np.diff(self.path[fixed:] * problem.metric, axis=0))
        if strides.max() > 1.5 * problem.spacing or strides.min() < 0.5 * strides.mean():
            free = respaced(self.path[fixed:], problem.metric, problem.spacing, least=3)
            self.path = np.vstack([self.path[:fixed], free])

    def _move(self, change: Floats) -> float:
        """Go as far as the linearisation can be trusted, and return that share of the way."""
        change[self._held()] = 0.0
        farthest = max(
            lengths(change[:, :2]).max() / self._stride, np.abs(change[:, 2]).max() / _LONGEST_TURN
        )
        share = min(1.0, 1 / max(farthest, 1e-12))
        self.path = self.path + share * change
        self.path[:, :2] = self.path[:, :2].clip(*self._problem.world.bounds.T)
        return share

    def _sliding(self) -> float:
        sideways = self._model.kinematics.sliding(self.path[self._pinned - 1 :])
        return float(sideways.max()) / self._problem.spacing

    def _held(self) -> Floats:
        """Which coordinates of which knots must not move."""
        held = np.zeros(self.path.shape, dtype=bool)
        held[: self._pinned] = held[-1] = True
        held[0, 2], held[-1, 2] = not self._problem.faces_any_way, self._problem.goal_yaw is not None
        return held

    def _objective(self, covariances: tuple[Floats, Floats, float]) -> tuple[Objective, float]:
        """About the path, with its present proxy risk."""
        problem, (shares, known, growth) = self._problem, covariances
        points = (self.path - self._origin) * self._scale
        strides = np.diff(points, axis=0)
        tension = 1 / np.maximum(lengths(strides), 0.05 * problem.spacing)
        arcs, ignored = arc_lengths(points), float(-ndtri(1e-4 * problem.alpha))
        covariance = known[np.minimum(np.searchsorted(shares, arcs / max(arcs[-1], 1e-12)), len(known) - 1)]
        each = min(math.ceil(problem.spacing / (2.5 * problem.spread)), _MOST_STATIONS)
        places = np.linspace(0, len(points) - 1, each * len(strides) + 1)
        first, weights = spline_weights(len(points), places)
        stations = weighted_knots(points, first, weights)

        spread = problem.spread
        if self._model.is_matched:  # The error grows where the lidar sees little.
            spread = max(spread, math.sqrt(covariance[:, :2, :2].trace(axis1=1, axis2=2).max()))
        reach = ignored * spread + self._stride
        found = contacts(
            problem.world.index,
            self._model.footprint.grown(growth),
            stations / self._scale + self._origin,
            reach,
        )
        near, slots = np.nonzero(found[:, :, GAP] < reach)
        gradients, gaps, knots = found[near, slots, :GAP], found[near, slots, GAP], (near + each // 2) // each
        variances = np.einsum("ki,kij,kj->k", gradients, covariance[knots], gradients)
        spreads = np.sqrt(np.maximum(variances, (0.05 * problem.spread) ** 2))
        # A knot that slid along the path would take its contact away, and leave the risk where it was.
        directions = strides * tension[:, None]
        tangents = np.vstack([directions[:1], directions[:-1] + directions[1:], directions[-1:]])
        along = (tangents / np.maximum(lengths(tangents), 1e-12)[:, None])[knots]
        normals = -gradients / self._scale / spreads[:, None]
        normals -= along * np.einsum("ij,ij->i", normals, along)[:, None]
        scores, bounds = gaps / spreads, (problem.world.bounds.T - problem.start)
        objective = Objective(
            tension=np.concatenate([np.zeros(_GHOSTS), tension, np.zeros(_GHOSTS)]), duration=0.0, effort=0.0,
            max_step=math.inf, max_bend=math.inf, limit_penalty=0.0,
            bounds=np.column_stack([bounds, [-1e30, 1e30]]), bounds_penalty=10 / problem.spread,
            first=first[near] + _GHOSTS, weights=weights[near], normals=normals,
            offsets=scores + np.einsum("ij,ij->i", normals, stations[near]), ignored=ignored,
        )  # fmt: skip
        self._knot_crossings = np.bincount(knots, ndtr(-scores), len(points)).astype(float)
        return objective, float(self._knot_crossings.sum())

    def _springs(self, damping: float) -> Floats:
        points = (self.path - self._origin) * self._scale
        model, spacing, count = self._model, self._problem.spacing, len(points)
        first, stiff, limits = np.arange(count) + _GHOSTS, _STIFF / spacing, model.limits
        held, rows, lever = self._held(), [], (1.0, 1.0, max(1.0, model.footprint.reach / model.turn_cost))
        # The length over which curvature should change, for the base to keep its speed.
        smoothing = max(
            spacing, limits.speed * (model.plant.wheels.lag + limits.turn_rate / limits.turn_acceleration) / 2
        )
        if model.is_matched:  # Its errors are brief, so to slow down for a bend in a tight place adds risk.
            risks = gaussian_filter1d(self._knot_crossings, smoothing / spacing, mode="constant")[1:-1]
            sharpest = limits.turn_acceleration * (spacing / limits.speed) ** 2 * model.turn_cost
            bend = np.kron([1.0, -2.0, 1.0], [0.0, 0.0, 1.0])
            rows.append(springs(first[:-2], bend, 0.0, 2 * self.price * risks / sharpest**2))
        for axis, unit in enumerate(np.eye(3)):
            stiffness = np.where(held[:, axis], 100 * stiff, (damping + 1e-5) * lever[axis] ** 2 / spacing)
            rows.append(springs(first, unit, points[:, axis], stiffness))
            if axis == 2 or model.kinematics.is_holonomic:
                bending = 0.1 * smoothing**2 / spacing**3
                rows.append(springs(first[:-2], np.concatenate([unit, -2 * unit, unit]), 0.0, bending))
        if not model.kinematics.is_holonomic:
            free = slice(self._pinned - 1, None)
            poses, ends = self.path[free], np.hstack([points[free][:-1], points[free][1:]])
            facing = np.exp(0.5j * (poses[:-1, 2] + poses[1:, 2]))
            steps = (np.diff(poses[:, :2], axis=0) @ [1, 1j]) / facing
            gears = _gears(steps.real, spacing) if model.kinematics.may_reverse else np.ones(len(steps))
            for direction, value, turning, one_sided in (
                (1j * facing, steps.imag, -steps.real, False),
                (-gears * facing, _CREEP * spacing - gears * steps.real, -gears * steps.imag, True),
            ):
                twist = turning / (2 * self._scale[2])
                x, y = direction.real, direction.imag
                slopes = np.column_stack([-x, -y, twist, x, y, twist])
                rest = np.einsum("ij,ij->i", slopes, ends) - value
                rows.append(springs(first[free][:-1], slopes, rest, stiff, one_sided))
        return np.vstack([*rows, *self._keeping_off(points)])

    def _keeping_off(self, points: Floats) -> Iterator[Floats]:
        """One-sided springs from obstacles that the lidar may correct, and from the fence."""
        problem = self._problem
        if problem.world.returns:
            room = _STAND_OFF + _STAND_OFF_SPREADS * problem.spread
            found = contacts(problem.world.index, self._model.footprint, self.path, room + self._stride)
            knots, slots = np.nonzero(found[:, :, GAP] < room + self._stride)
            gradients, gaps = found[knots, slots, :GAP] / self._scale, found[knots, slots, GAP]
            yield _pushing(points, knots, gradients, room - gaps, problem.spacing / (_SOFTNESS * room**2))
        if len(self._fence):
            offsets = self.path[:, None, :2] - self._fence[:, :2]
            depths = self._fence[:, 2] - np.linalg.norm(offsets, axis=2)
            knots, discs = np.nonzero(depths > -self._stride)
            outward = np.pad(
                offsets[knots, discs] / lengths(offsets[knots, discs])[:, None], ((0, 0), (0, 1))
            )
            yield _pushing(points, knots, outward, depths[knots, discs], 1 / problem.spacing)


def _is_stuck(reached: list[float], allowed: float) -> bool:
    """From the crossings that each round has reached."""
    before = min(reached[:-_PATIENCE], default=math.inf)
    return min(reached[-_PATIENCE:]) > max(_PROGRESS * before, _STUCK * allowed)


def _pushing(points: Floats, knots: Integers, gradients: Floats, lacking: Floats, stiffness: float) -> Floats:
    """Springs that move `knots` across the path, up their `gradients`, until nothing is `lacking`."""
    tangents = np.gradient(points, axis=0)[knots]
    tangents /= np.maximum(lengths(tangents), 1e-12)[:, None]
    slopes = tangents * np.einsum("ij,ij->i", gradients, tangents)[:, None] - gradients
    rest = np.einsum("ij,ij->i", slopes, points[knots]) - lacking
    return springs(knots + _GHOSTS, slopes, rest, stiffness, True)


def _gears(ahead: Floats, spacing: float) -> Floats:
    """1 forwards and -1 backwards for each stride. A turn on the spot takes the gear that follows it."""
    moves = np.flatnonzero(np.abs(ahead) > 10 * _CREEP * spacing)
    if len(moves) == 0:
        return np.ones(len(ahead))
    return np.sign(ahead[moves.take(np.searchsorted(moves, np.arange(len(ahead))), mode="clip")])
