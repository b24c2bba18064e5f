"""What the lidar has seen and the map lacks: remembered out of view, and forgotten once seen to be gone."""

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.localisation.matching import Match
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import VANISHED_RADIUS
from mcmp_ros.settings import Settings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import as_rows, placed, seen_from
from mcmp_ros.world.world import World

_MARK = np.dtype(
    [("place", complex), ("shown", complex), ("is_confirmed", bool)]
    + [(name, float) for name in ("evidence", "time", "hits")]
)
_CONFIRMED, _SUREST = 2.0, 3.0  # scans
_AVERAGING, _FEWEST_AVERAGED = 0.5, 2.5  # s of scans that place a point, and scans
_LEAST_LINK = 0.025  # m
_RADIUS, _RESHOWN = 0.6, 0.3  # Of the link.
_HORIZON, _LEAST_HORIZON = 3.0, 3.5  # s of driving, and m. Farther returns are placed too badly to keep.
_REACTION = 1.0  # s
_BLIND_ZONE = 0.1  # m beyond range_min, within which a lidar may miss what is there
_MOST_POINTS = 20_000
_RARE = 3.0  # deviations of noise beyond the declared one


class ObstacleMemory:
    """Each point follows the mean of the returns nearest to it, so that range noise does not thicken a wall.

    Returns more than a link from any point make new ones. A lone return must come twice to count.
    """

    def __init__(self, settings: Settings, body: Footprint) -> None:
        self._lidar, self._body = settings.lidar, body
        self._link = max(_LEAST_LINK, 2.5 * settings.lidar.noise)
        self.horizon = max(_LEAST_HORIZON, _HORIZON * settings.robot.speed) + body.outer_radius
        self._at_hand = body.outer_radius + _REACTION * settings.robot.speed
        self._averaged = max(_FEWEST_AVERAGED, _AVERAGING / settings.lidar.period)
        self.forget()

    def forget(self) -> None:
        self._points, self._vanished = np.zeros(0, _MARK), np.zeros(0, complex)
        self._vanishing = np.zeros(0, complex)

    @property
    def obstacles(self) -> Floats:
        return self._points["place"][self._points["is_confirmed"]]

    def settled(self, place: complex) -> Floats:
        """The points about `place` that more than one scan has shown."""
        known = self._points
        return known["place"][(known["hits"] > 1) & (np.abs(known["place"] - place) < self.horizon)]

    def returns(self) -> Returns:
        """For the planner. One that has hardly moved is shown where it was, which spares a certificate."""
        known = self._points
        has_moved = np.abs(known["place"] - known["shown"]) > _RESHOWN * self._link
        known["shown"][has_moved] = known["place"][has_moved]
        shown = known[known["is_confirmed"]]
        return Returns(
            as_rows(shown["shown"]), shown["time"].copy(), _RADIUS * self._link, as_rows(self._vanished)
        )

    def carry(self, before: Floats, after: Floats) -> None:
        """The robot's pose has jumped, and its surroundings go with it."""
        self._points["place"] = placed(after, seen_from(before, self._points["place"]))

    def renew(self, before: float, now: float) -> None:
        """What was seen at the time `before` is still seen."""
        self._points["time"][self._points["time"] == before] = now

    def suspect(self, points: Floats, time: float) -> None:
        """Take places that the robot cannot see to be obstacles, until it does."""
        self._add(points, np.ones(len(points), dtype=bool), time)

    def news(self, deskewed: DeskewedScan, pose: Floats, world: World | None) -> Flags:
        """Which returns of a scan from `pose` are not at the surfaces of `world`."""
        if world is None:
            return np.ones(len(deskewed.returns), dtype=bool)
        tolerances = self._tolerances(np.abs(deskewed.returns - deskewed.origin), deskewed.noise)
        points = as_rows(placed(pose, deskewed.returns))
        return world.clearance(points, tolerances.max(initial=0.0) + 0.01) > tolerances

    def observe(self, deskewed: DeskewedScan, pose: Floats, is_news: Flags) -> None:
        """Take a scan from `pose`, and remember those of its returns."""
        is_news = is_news & (np.abs(deskewed.returns - deskewed.origin) < self.horizon)
        # Noise takes single returns off a wall, so the wall's own returns are no support for them.
        is_supported = deskewed.is_supported[deskewed.is_return] & (
            np.roll(is_news, 1) | np.roll(is_news, -1)
        )
        points, is_supported = placed(pose, deskewed.returns)[is_news], is_supported[is_news]
        known, local = self._points, seen_from(pose, self._points["place"])
        # A lidar may see beyond its declared range. Returns there must find their points too.
        reach = (
            max(deskewed.reach, np.abs(deskewed.returns - deskewed.origin)[is_news].max(initial=0.0))
            + self._link
        )
        near = np.flatnonzero(np.abs(local - deskewed.origin) < reach)
        is_new = np.ones(len(points), dtype=bool)
        if len(near):
            is_new, is_hit = self._follow(near, points, is_supported, deskewed.time)
            missed = near[~is_hit]
            known["evidence"][missed] -= self._absence(deskewed, local[missed], known["is_confirmed"][missed])
            self._points = known[known["evidence"] > 0]
        self._add(points[is_new], is_supported[is_new], deskewed.time)
        if len(self._points) > _MOST_POINTS:
            nearest = np.argsort(np.abs(self._points["place"] - complex(pose[0], pose[1])))
            self._points = self._points[np.sort(nearest[: _MOST_POINTS * 9 // 10])]

    def observe_match(self, match: Match) -> None:
        """Note the map's surfaces that two matches in a row have missed, until one finds them again."""
        if len(self._vanished) + len(match.not_found) == 0:
            return
        spacing, found = VANISHED_RADIUS * 2 / 3, KDTree(as_rows(match.found))
        cells = np.unique(np.round(match.not_found / spacing) * spacing)
        vanished = np.union1d(self._vanished, np.intersect1d(cells, self._vanishing))[-_MOST_POINTS:]
        distances = found.query(as_rows(vanished), distance_upper_bound=VANISHED_RADIUS)[0]
        self._vanished, self._vanishing = vanished[np.isinf(distances)], cells

    def _tolerances(self, distances: Floats, noise: float) -> Floats:
        """How far off the map's surfaces a return must be to be news.

        At hand it must be further. A corner that the map has slightly wrong is then news in time to steer,
        or else left to lidar.map_error and the safety checks, and does not strand the robot beside it.
        """
        lidar = self._lidar
        return (
            lidar.map_error
            + 1.5 * lidar.noise
            + _RARE * (noise - lidar.noise)
            + 0.005 * distances
            + lidar.map_error * (distances < self._at_hand)
        )

    def _follow(self, near: Floats, points: Floats, is_supported: Flags, time: float) -> tuple[Flags, Flags]:
        """Move the points `near` to their returns. Tells which returns have none, and which points some."""
        known = self._points
        tree = KDTree(as_rows(known["place"][near]), balanced_tree=False)
        owners = tree.query(as_rows(points), distance_upper_bound=self._link)[1]
        counts, x, y, support = (
            np.bincount(owners, weights, len(near) + 1)[:-1]
            for weights in (None, points.real, points.imag, is_supported)
        )
        is_hit = counts > 0
        hit = near[is_hit]
        known["hits"][hit] = detections = np.minimum(known["hits"][hit] + 1, self._averaged)
        known["place"][hit] += ((x + 1j * y)[is_hit] / counts[is_hit] - known["place"][hit]) / detections
        known["evidence"][hit] = np.minimum(known["evidence"][hit] + 1, _SUREST)
        known["is_confirmed"][hit] |= (known["evidence"][hit] >= _CONFIRMED) | (support[is_hit] > 0)
        known["time"][hit] = time
        return owners == len(near), is_hit

    def _absence(self, deskewed: DeskewedScan, local: Floats, is_confirmed: Flags) -> Floats:
        """The evidence that points without a return lose. Beams that pass wide of one say less."""
        distances, nearer, _, gaps = deskewed.bracket(local)
        is_passed = (gaps < 2.5 * deskewed.spacing) & (nearer > distances + 0.6 * self._link)
        is_passed &= distances > deskewed.range_min + _BLIND_ZONE * (deskewed.range_min > 0)
        losses = is_passed * np.minimum(1.0, 2 * self._link / np.maximum(distances * gaps, 1e-9))
        under = np.abs(local) < self._body.outer_radius
        under[under] = self._body.distances(local[under]) <= 0
        return np.maximum(losses, np.where(under, 1.0, 0.34 * ~is_confirmed))

    def _add(self, points: Floats, is_supported: Flags, time: float) -> None:
        _, cells, counts = np.unique(
            np.round(points / (1.2 * self._link)), return_inverse=True, return_counts=True
        )
        x, y, support = (np.bincount(cells, weights) for weights in (points.real, points.imag, is_supported))
        added = np.zeros(len(counts), _MARK)
        added["place"] = added["shown"] = (x + 1j * y) / counts
        added["is_confirmed"], added["time"], added["hits"] = support > 0, time, 1
        added["evidence"] = np.where(support > 0, _CONFIRMED, 1.0)
        self._points = np.concatenate([self._points, added])
