"""Another planner's path, and the ways for a robot to drive it from where it is."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.base.kinematics.interface import Kinematics
from mcmp_ros.robots.base.paths import facing_along, respaced
from mcmp_ros.world.polyline import arc_lengths, evenly_sampled, lengths
from mcmp_ros.world.se2 import motions_between, wrapped

METRIC = np.array([1.0, 1.0, 0.2])  # A radian counts as 0.2 m.
SPACING = 0.03  # m between knots
FARTHEST = 1.0  # m from the robot to a route that it joins
_WINDOW = 0.25  # m. Of the passes that come this close to the nearest, the robot is on the first.
_SMOOTHING = 0.08  # m. It cuts a right angle by 4.5 cm.
_SHORTEST_BLEND, _BLEND_LENGTH = 0.4, 5.0  # m, and times the offset
_BLENDED_OFFSET, _BLENDED_TURN = 0.2, 0.6  # m and rad. Beyond them the robot turns on the spot instead.
_NEGLIGIBLE = 0.05  # m by which a route that is too short to blend into is shifted


class Route:
    """Rows of x, y and yaw, of which the robot has passed the first `reached`.

    Many planners leave the yaws at zero. They count only where the robot can drive them: `is_oriented`.
    An `is_exact` route is a manoeuvre, whose yaws do not wrap and which may reverse. Raises InvalidInput.
    """

    def __init__(self, poses: Floats, kinematics: Kinematics, is_exact: bool = False) -> None:
        if len(poses) == 0:
            raise InvalidInput("The path has no poses.")
        self.given, self.is_exact, self.reached = poses, is_exact, 0
        poses = poses if is_exact else np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
        self.is_oriented = is_exact or _is_oriented(poses, kinematics)
        if not self.is_oriented:
            poses = facing_along(poses[:, :2], None, poses[-1, 2])
        self._poses = respaced(poses, METRIC, _WINDOW / 2, keep_corners=True)

    @property
    def ahead(self) -> Floats:
        return self._poses[self.reached :]

    @property
    def is_straight(self) -> bool:
        """Whether it is a manoeuvre that backs up or drives ahead, and no spin."""
        return self.is_exact and bool(np.ptp(self.given[:, :2], axis=0).any())

    def advance(self, position: Floats, yaw: float | None) -> None:
        """Note that the robot is there, so that a route that comes by twice is not driven twice."""
        self.reached += int(_station(self.ahead, position, yaw))

    def ends_with(self, poses: Floats) -> bool:
        return np.array_equal(self.given[-len(poses) :], poses)


def _is_oriented(poses: Floats, kinematics: Kinematics) -> bool:
    motions = motions_between(poses)
    is_smooth = not np.any(np.abs(motions[:, 2]) * np.hypot(*motions[:, :2].T) > 0.03)
    return is_smooth and kinematics.can_drive(motions)


def _station(poses: Floats, position: Floats, yaw: float | None) -> float:
    """Where the robot is along `poses`, as a fractional index."""
    if len(poses) == 1:
        return 0.0
    legs = np.diff(poses, axis=0)
    offsets = position - poses[:-1, :2]
    shares = np.einsum("ij,ij->i", offsets, legs[:, :2]) / np.maximum(lengths(legs[:, :2]) ** 2, 1e-12)
    shares = shares.clip(0, 1)
    distances = lengths(offsets - shares[:, None] * legs[:, :2])
    is_near = distances <= distances.min() + _WINDOW
    first = int(is_near.argmax())
    run = slice(first, first + int(np.append(is_near[first:], False).argmin()))
    scores = distances[run] + 0.05 * arc_lengths(poses[run] * METRIC)
    if yaw is not None:
        turns = poses[run, 2] + (shares * legs[:, 2])[run] - yaw
        scores += METRIC[2] * np.abs(np.angle(np.exp(1j * turns)))
    best = first + int(scores.argmin())
    return best + float(shares[best])


def rest_of(poses: Floats, position: Floats, yaw: float | None, farthest: float = FARTHEST) -> Floats:
    """`poses` from the robot's place on them. Raises InvalidInput if it is too far away."""
    station = _station(poses, position, yaw)
    index, share = int(station), station % 1
    here = poses[index] + share * (poses[index + 1] - poses[index]) if share else poses[index]
    if (distance := math.dist(here[:2], position)) > farthest:
        raise InvalidInput(
            f"The robot is {distance:.2f} m from the path, which it joins from at most {farthest:g} m. "
            "Check the path's frame, or start it at the robot."
        )
    return np.vstack([here, poses[index + 1 :]])


def polylines(path: Floats) -> Iterator[Floats]:
    """First without the steps of a grid, which would each slow the robot, and then as it is."""
    if arc_lengths(path)[-1] > 2 * _SMOOTHING:
        points, spacing = evenly_sampled(path, SPACING)
        reach = math.ceil(4 * _SMOOTHING / spacing)
        padded = np.pad(points, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")  # Keeps the ends.
        yield gaussian_filter1d(padded, _SMOOTHING / spacing, axis=0, radius=reach)[reach:-reach]
    yield path


def posed(path: Floats, first: float, last: float | None, kinematics: Kinematics) -> Floats:
    """A polyline with the yaws to drive it at, and a turn to the `last`. `joined` turns onto its course."""
    sets_own_yaw = np.ptp(path, axis=0).any() and not kinematics.is_holonomic
    return kinematics.follow(path if len(path) > 1 else path[[0, 0]], None if sets_own_yaw else first, last)


def joined(poses: Floats, start: Floats, is_moving: bool, slides: bool) -> Floats:
    """A way from the pose `start` onto `poses`, and along them."""
    poses = respaced(poses, METRIC, 2 * SPACING, keep_corners=True)
    poses[:, 2] += start[2] + wrapped(poses[0, 2] - start[2]) - poses[0, 2]
    offset, turn = complex(*(start[:2] - poses[0, :2])), start[2] - poses[0, 2]
    arcs = arc_lengths(poses[:, :2])
    length = min(arcs[-1], max(_SHORTEST_BLEND, _BLEND_LENGTH * abs(offset)))
    if abs(offset) <= _BLENDED_OFFSET and length > max(2 * abs(offset), SPACING):
        keeps_yaw = slides or (is_moving and abs(turn) < _BLENDED_TURN)
        return np.vstack([start, _blended(poses, arcs / length, length, offset, turn * keeps_yaw, slides)])
    if abs(offset) <= _NEGLIGIBLE:
        return np.vstack([start, poses + np.array([offset.real, offset.imag, 0.0])])
    if slides:
        return np.vstack([start, poses])
    approach = facing_along(np.array([start[:2], poses[0, :2]]), start[2], poses[0, 2])
    return np.vstack([approach, poses + np.array([0.0, 0.0, approach[-1, 2] - poses[0, 2]])])


def _blended(
    poses: Floats, progress: Floats, length: float, offset: complex, turn: float, slides: bool
) -> Floats:
    """`poses` with a start that is moved by `offset` and turned by `turn`, which fade as a cubic Hermite."""
    t = np.minimum(progress, 1.0)
    fading, fading_slope = 1 - t**2 * (3 - 2 * t), 6 * t * (t - 1) / length
    places = poses[:, 0] + 1j * poses[:, 1] + fading * offset
    if slides:
        return np.column_stack([places.real, places.imag, poses[:, 2] + fading * turn])
    ahead = motions_between(poses)[:, 0]
    moves = np.flatnonzero(np.abs(ahead) > 1e-6)
    following = moves.take(np.searchsorted(moves, np.arange(len(poses))), mode="clip")
    tangents = np.sign(ahead[following]) * np.exp(1j * poses[:, 2])
    kink = tangents[0] * (np.exp(1j * turn) - 1)
    places += length * t * (1 - t) ** 2 * kink
    bent = tangents + fading_slope * offset + (1 - t) * (1 - 3 * t) * kink
    return np.column_stack([places.real, places.imag, poses[:, 2] + np.angle(bent / tangents)])
