"""What a match of a scan to the map says about the pose, and its prediction along a path (Censi, 2007).

Beams do not err independently: a whole patch of wall may be off its place on the map. So a patch counts once
however many beams meet it, and once for each LOOK_TIME however many scans do. The error that then remains is
shared by the obstacles in view, and so cannot cause a collision with them.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import LidarSettings, NoiseSettings, Settings
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.rays import cast_rays
from mcmp_ros.world.surfaces import is_blank, surfaces_of
from mcmp_ros.world.world import World

LOOK_TIME = 0.05  # s
FARTHEST = 12.0  # m. The map is not looked at further off.
VANISHED_RADIUS = 0.15  # m of surface around a place where the lidar has seen through the map
STRAINED = 3.0  # m over which the distances of an ordinary map err by as much as one of its surfaces
_LEVER = 1.5  # m: the distance at which an error of the map turns the match
ARMS = np.array([1.0, 1.0, _LEVER])  # By which an error of a surface is divided, for x, y and yaw.
_PATCH = 0.3  # m
_SLANT = 0.15  # rad by which a grid's normals err
_COUNTED_ON = 0.5  # Of the information that the map promises.
_ALIKE = 0.7  # The cosine of the angle within which two directions are taken as one.
_RELIABLE_RANGE = 0.9  # Of lidar.range.
_BEAMS = 180  # at most, in a prediction
_STATIONS = 0.25  # m between predictions
_NEARBY = 0.14  # m
_SCENERY = 2.0  # m of driving after which the error of a match is another
_BEST_CASE = 5.0  # patches
_AT_HAND = 1.0  # patches
_TRIP = 60.0  # s for which the localiser's offset lasts
_NONE = 1e-6  # Keeps a state that is all but zero.


def with_localiser_states(settings: Settings) -> Settings:
    """The settings with the states that `as_matched` has, so that one regulator serves both."""
    noise = settings.noise
    return settings.updated(
        {"noise.bias": max(noise.bias, _NONE), "noise.yaw_bias": max(noise.yaw_bias, _NONE)}
    )


def as_matched(settings: Settings) -> Settings:
    """The settings with the errors of the scan matcher at its best in place of the localiser's."""
    error = settings.lidar.surface_error
    return settings.updated(
        {
            "noise.measurement": error**2 * LOOK_TIME / _BEST_CASE,
            "noise.bias": error,
            "noise.yaw_bias": error / _LEVER,
            "noise.bias_time": _SCENERY / settings.robot.speed,
            "noise.offset": min(settings.noise.offset, _NONE),
        }
    )


def covering_both(settings: Settings) -> Settings:
    """The settings with errors at least as wide as the localiser's and the scan matcher's."""
    noise, matched, lidar = settings.noise, as_matched(settings).noise, settings.lidar
    jitter = lidar.map_error**2 / 4 * settings.robot.dt
    return settings.updated(
        {
            "noise.measurement": max(float(np.max(noise.measurement)), jitter),
            "noise.bias": max(noise.bias, matched.bias),
            "noise.yaw_bias": max(noise.yaw_bias, matched.yaw_bias),
        }
    )


def surface_lengths(offsets: Floats, normals: Floats, spacing: float, least_facing: float = 0.3) -> Floats:
    """How much surface each beam stands for, with beams `spacing` rad apart; m."""
    distances = np.abs(offsets)
    facing = np.abs((offsets * normals.conj()).real) / np.maximum(distances, 1e-9)
    return np.minimum(distances * spacing / np.maximum(facing, least_facing), _PATCH)


def precisions(lengths: Floats, variances: Floats, noise: float) -> Floats:
    """Of each beam's distance from its surface in one look, for patches of these `variances`."""
    return lengths / (variances * _PATCH + noise**2 * lengths)


def gradients(offsets: Floats, normals: Floats) -> Floats:
    """Of each point's distance from its surface, by x, y and yaw."""
    return np.stack([normals.real, normals.imag, (offsets.conj() * normals).imag], axis=-1)


def information(
    across: Floats, along: Floats, weights: Floats, cell: float, false: Floats | float = 0.0
) -> Floats:
    """From the gradients of the beams' ends across and along their surfaces, summed over the beams.

    The steps of a slanting wall on a grid seem to tell how far along it the robot is. That much is taken off,
    and so is what is known to be `false`.
    """
    whole, seeming = ((each * weights[..., None]).swapaxes(-1, -2) @ each for each in (across, along))
    spurious = (_SLANT if cell else _SLANT / 10) ** 2 * seeming + false + _NONE * np.eye(whole.shape[-1])
    # In the axes that the two share, no direction gains what another loses.
    root = np.linalg.cholesky(whole + spurious)
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, whole).swapaxes(-1, -2)))
    axes = root @ axes
    return (axes * np.maximum(2 * shares - 1, 0.0)[..., None, :]) @ axes.swapaxes(-1, -2)


def scan_information(
    offsets: Floats, normals: Floats, lengths: Floats, lidar: LidarSettings, cell: float
) -> Floats:
    """Per second, about the pose, from beams that stand for these `lengths` of surface."""
    variances = (
        lidar.map_error**2 / 2 * (1 + np.abs(offsets / STRAINED) ** 2)
    )  # The rest is in rare, large errors.
    across, along = (gradients(offsets, each) for each in (normals, 1j * normals))
    look = information(across, along, precisions(lengths, variances, lidar.noise), cell)
    return look / max(LOOK_TIME, lidar.period)


def lasting_errors(noise: NoiseSettings) -> Floats:
    """The deviations of the localiser's x, y and yaw in the map, without its white noise."""
    return np.hypot([noise.bias, noise.bias, noise.yaw_bias], [noise.offset, noise.offset, 0.0])


def localiser_variances(settings: Settings) -> Floats:
    """Of its x, y and yaw. It knows the surfaces no better than the map has them."""
    noise = settings.noise
    return (
        np.array([noise.bias, noise.bias, noise.yaw_bias]) ** 2 + (settings.lidar.surface_error / ARMS) ** 2
    )


def localiser_information(settings: Settings, offset: float) -> Floats:
    """Per second, from a localiser with that `offset`.

    Its slow errors count as white noise that is as strong as they are at their slowest, and so at least as
    strong at every frequency. Where the wheels would do worse than the localiser alone, it counts for so
    much that the filter's error comes to the localiser's own and half of that for lagging it.
    """
    noise, offsets = settings.noise, offset / ARMS
    variances, pushes = localiser_variances(settings), np.array([np.max(noise.process)] * 2 + [noise.heading])
    slow = np.minimum(2 * noise.bias_time * variances, (1.5 * variances) ** 2 / np.maximum(pushes, _NONE))
    return np.diag(1 / (np.max(noise.measurement) + slow + 2 * _TRIP * offsets**2))


def information_without_map(lidar: LidarSettings) -> Floats:
    """Per second, about the pose among the obstacles that the robot could hit, since those are in view."""
    return _AT_HAND / (lidar.surface_error**2 * max(LOOK_TIME, lidar.period)) * np.eye(3)


def information_at(world: World, poses: Floats, lidar: LidarSettings) -> Floats:
    """What scans from each pose can be counted on to give in a second.

    Surfaces that are hidden by what the lidar has seen, or that it has found missing, give nothing. Nor does
    a lone beam on a corner.
    """
    if is_blank(world):
        return np.tile(information_without_map(lidar), (len(poses), 1, 1))
    surfaces, count = surfaces_of(world), min(lidar.beams, _BEAMS)
    reach = _RELIABLE_RANGE * min(lidar.range, FARTHEST)
    spacing = min(lidar.field_of_view, math.tau) / count
    angles = (np.arange(count) - (count - 1) / 2) * spacing
    ranges, offsets, normals = surfaces.hits(poses, angles, reach)
    seen = np.isfinite(ranges)
    if returns := world.returns:
        if len(returns.points):  # Those on the map's own surfaces hide nothing.
            seen &= cast_rays(returns.index, poses, angles, reach)[0] > ranges - _PATCH
        if len(returns.vanished):
            points = (offsets + poses[:, :1] + 1j * poses[:, 1:2])[seen]
            near = KDTree(returns.vanished).query(
                np.column_stack([points.real, points.imag]), distance_upper_bound=VANISHED_RADIUS
            )
            seen[seen] = np.isinf(near[0])
    alike = (normals[:, 1:] * normals[:, :-1].conj()).real > _ALIKE
    none = np.zeros((len(poses), 1), dtype=bool)
    seen &= np.hstack([none, alike]) | np.hstack([alike, none])
    lengths = seen * surface_lengths(offsets, normals, spacing, _ALIKE)
    return _COUNTED_ON * scan_information(offsets, normals, lengths, lidar, surfaces.cell)


class Localisability:
    """`information_at` the stations of the trajectories so far, in one world and for one lidar."""

    def __init__(self) -> None:
        self._stations, self._information = np.zeros((0, 4)), np.zeros((0, 3, 3))

    def along(self, world: World, poses: Floats, lidar: LidarSettings, radius: float) -> Floats:
        """For each pose, from the last of a few stations before it.

        A known station stands in for one nearby. The body's `radius` rules out a wall between the two.
        """
        is_all_round = lidar.field_of_view > 0.99 * math.tau
        turning = 0.0 if is_all_round else 3.0 * _STATIONS / min(lidar.field_of_view, 1.5)
        stretches = np.floor(arc_lengths(poses * [1.0, 1.0, turning]) / _STATIONS)
        _, firsts, stretch = np.unique(stretches, return_index=True, return_inverse=True)
        chosen, known = poses[firsts], len(self._stations)
        stations = np.column_stack(
            [chosen[:, :2], turning * np.cos(chosen[:, 2]), turning * np.sin(chosen[:, 2])]
        )
        nearest = np.zeros(len(stations), dtype=int)
        if known:
            nearest = KDTree(self._stations).query(stations, distance_upper_bound=min(_NEARBY, 2 * radius))[1]
        if (is_new := nearest == known).any():
            nearest[is_new] += np.arange(is_new.sum())
            self._stations = np.vstack([self._stations, stations[is_new]])
            self._information = np.vstack([self._information, information_at(world, chosen[is_new], lidar)])
        return self._information[nearest[stretch]]
