"""What one sensor has seen: remembered out of view, and forgotten once seen to be gone."""

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats, cycled
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.settings import Settings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import as_rows, placed, placed_point, seen_from

# Rows are moved by take, put and compress, or as bytes. An index would copy them field by field, slowly.
_POINT = np.dtype(
    [(name, complex) for name in ("place", "normal", "anchor", "shown", "span")]
    + [(name, float) for name in ("evidence", "time", "hits", "mapped", "tolerance", "padding")]
    + [("is_confirmed", bool)],
    align=True,
)
_CONFIRMED, _SUREST = 2.0, 3.0  # scans
_AVERAGING, _FEWEST_AVERAGED = 0.5, 2.5  # s of scans that place a point, and scans
_LEAST_LINK = 0.025  # m
# Of the link. A disc lies behind its surface, which it just covers.
_RADIUS, _SUNK, _RESHOWN = 0.45, 0.45, 0.12
_BESIDE = 0.75  # Of the link.
_JUTTING = 0.25  # Of the link: how far noise takes a point out of a wall that is drawn exactly.
_HORIZON, _LEAST_HORIZON = 3.0, 3.5  # s of driving, and m. Farther returns are placed too badly to keep.
_NOTICE = 2.0  # s of driving ahead that the map's own surfaces are remembered, for a plan to change in time
_AT_HAND = 0.5  # m beyond the body
_BLIND_ZONE = 0.1  # m beyond range_min, within which a lidar may miss what is there
_FEW_SPECKS = 5e-4  # Of the beams.
_DRIFT, _PADDING_STEP = 0.02, 0.01  # m by which the pose slips for each metre driven, and m
_FILLING = 0.06  # m between the points that fill what a cloud shows behind its nearest surfaces
_MOST_POINTS = 20_000
_MEMORY = 3.0  # s over which the specks and the wander are measured


class ObstacleMemory:
    """Each point follows the mean of the returns nearest to it, so that range noise does not thicken a wall.

    Returns more than a `link` from any point make new ones. A lone return must come twice to count. Those of
    the map's own surfaces are kept only near the robot. `wander` is the variance with which the surfaces
    `at_hand` turn out to be elsewhere than they were shown. A point of a cloud has its `span` of heights.

    A cloud loses sight of a thing before the robot passes it. So its points have a `padding`, for the way
    that remains from where they were last seen.
    """

    def __init__(self, settings: Settings, body: Footprint) -> None:
        self._speed, self.link, self.wander = settings.robot.speed, _LEAST_LINK, 0.0
        self.set_body(body)
        self._specks = 0.0  # The share of the beams that have lately given a lone return out of nothing.
        self.forget()

    def forget(self) -> None:
        self._points = np.zeros(0, _POINT)

    def set_body(self, body: Footprint) -> None:
        self._body, self.at_hand = body, body.outer_radius + _AT_HAND
        self.horizon = max(_LEAST_HORIZON, _HORIZON * self._speed) + body.outer_radius
        self._near = self.at_hand + _NOTICE * self._speed

    def clear_under(self, pose: Floats) -> None:
        self._points = self._points[~self._is_under(seen_from(pose, self._points["place"]), self.link)]

    @property
    def obstacles(self) -> Floats:
        return self._points["place"][self._points["is_confirmed"]]

    def has_any_at(self, places: Floats) -> bool:
        return bool((np.abs(self.obstacles[:, None] - places) < 2 * self.link).any())

    def settled(self, place: complex) -> tuple[Floats, Floats]:
        """The points about `place` that more than one scan has shown, and their mean normals."""
        known = self._points
        known = known.compress((known["hits"] > 1) & (np.abs(known["place"] - place) < self.horizon))
        return known["place"], known["normal"]

    def returns(self) -> Returns:
        """For the planner. One that has hardly moved is shown where it was, which spares a certificate."""
        known = self._points
        disc = known["place"] - _SUNK * self.link * known["normal"]
        has_moved = ~(np.abs(disc - known["shown"]) < _RESHOWN * self.link)
        known["shown"][has_moved], known["anchor"][has_moved] = disc[has_moved], known["place"][has_moved]
        shown = known.compress(known["is_confirmed"])
        tolerances = (shown["tolerance"] + self.link / shown["hits"] ** 2) * (shown["mapped"] > 0.5)
        paddings = _PADDING_STEP * np.round(shown["padding"] / _PADDING_STEP) * (shown["mapped"] <= 0.5)
        return Returns(
            as_rows(shown["shown"]), shown["time"].copy(), tolerances, _RADIUS * self.link + paddings
        )

    def carry(self, before: Floats, after: Floats, radius: float = np.inf) -> None:
        """The robot's pose has jumped, and its surroundings within `radius` go with it."""
        places, normals = self._points["place"], self._points["normal"]
        is_near = np.abs(places - complex(*before[:2])) < radius
        places[is_near] = placed(after, seen_from(before, places[is_near]))
        normals[is_near] *= np.exp(1j * (after[2] - before[2]))

    def renew(self, before: float, now: float) -> None:
        """What was seen at the time `before` is still seen."""
        self._points["time"][self._points["time"] == before] = now

    def fill(self, places: Floats, spans: Floats, origin: complex, time: float) -> None:
        """Take what a cloud shows behind its nearest surfaces, which another view may not show again.

        Each stands for all about it, up to an edge that may lie between two rays. A nearer view replaces it.
        """
        known, seen = self._points, np.zeros(len(places), _POINT)
        seen["place"], seen["span"], seen["time"], seen["is_confirmed"] = places, spans, time, True
        seen["padding"] = _FILLING + _DRIFT * np.abs(places - origin)
        tree = KDTree(as_rows(known["place"]), balanced_tree=False)
        gaps, owners = tree.query(as_rows(places), distance_upper_bound=_FILLING)
        is_new, owners = gaps >= _FILLING, owners[gaps < _FILLING]
        known["time"][owners] = time
        is_better = seen["padding"][~is_new] < known["padding"][owners] - 2 * _PADDING_STEP
        is_new[~is_new], self._points = is_better, np.delete(known, owners[is_better])
        self._add(seen[is_new])

    def observe(
        self, deskewed: DeskewedScan, pose: Floats, is_still: Flags, mapped: Floats, strain: float,
        period: float,
    ) -> None:  # fmt: skip
        """Take a scan from `pose`, and remember the returns that are still.

        Each is of the map with the probability `mapped`. The map's distances err by `strain`, which passes as
        the robot comes nearer.
        """
        if not 0.8 < (link := max(_LEAST_LINK, 2.5 * deskewed.noise)) / self.link < 1.2:
            self.link = link
        ranges = deskewed.ranges
        taken = np.flatnonzero(is_still & (ranges < np.where(mapped > 0.5, self._near, self.horizon)))
        seen = np.zeros(len(taken), _POINT)
        seen["place"], seen["time"], seen["mapped"] = (
            placed(pose, deskewed.returns[taken]),
            deskewed.time,
            mapped[taken],
        )
        seen["normal"] = deskewed.normals[taken] * np.exp(1j * pose[2])
        seen["tolerance"] = _JUTTING * self.link + 2 * strain * np.maximum(ranges[taken] - self.at_hand, 0.0)
        seen["is_confirmed"] = deskewed.is_supported[deskewed.is_return][taken]
        if image := deskewed.image:
            seen["span"] = image.spans_at(deskewed.phases[deskewed.is_return][taken])
            seen["padding"] = _DRIFT * ranges[taken]

        known, local = self._points, seen_from(pose, self._points["place"])
        distances, is_new = np.abs(local - deskewed.origin), np.zeros(len(ranges), dtype=bool)
        near = np.flatnonzero(distances < max(deskewed.reach, self.horizon) + self.link)
        is_new[taken], is_hit = self._follow(
            near, seen, placed_point(pose, deskewed.origin), distances[near] < self.at_hand, period
        )
        missed = near[~is_hit]
        known["evidence"][missed] -= self._absence(deskewed.proven, local[missed], known.take(missed))
        is_left_behind = (known["mapped"] > 0.5) & (distances > self._near + self.at_hand)
        self._points = known.compress((known["evidence"] > 0) & ~is_left_behind)
        # Noise takes single returns off a wall, so the wall's own returns are no support for them.
        seen["is_confirmed"] &= (cycled(is_new, 1) | cycled(is_new, -1))[taken]
        self._add(seen.compress(is_new[taken]))
        specks = np.count_nonzero(is_new & ~deskewed.is_supported[deskewed.is_return])
        self._specks += min(period / _MEMORY, 1.0) * (specks / max(len(deskewed.bearings), 1) - self._specks)
        if len(self._points) > _MOST_POINTS:
            nearest = np.argsort(np.abs(self._points["place"] - complex(pose[0], pose[1])))
            self._points = self._points[np.sort(nearest[: _MOST_POINTS * 9 // 10])]

    @property
    def _lone_evidence(self) -> float:
        """Of a return with none beside it. In sunlight there are so many that two may meet by chance."""
        return min(1.0, _FEW_SPECKS / max(self._specks, 1e-9))

    def _follow(
        self, near: Floats, seen: Floats, origin: complex, is_at_hand: Flags, period: float
    ) -> tuple[Flags, Flags]:
        """Move the points `near` to their returns. Tells which returns have none, and which points some."""
        tree = KDTree(as_rows(self._points["place"][near]), balanced_tree=False)
        gaps, owners = tree.query(as_rows(seen["place"]), distance_upper_bound=2 * self.link)
        is_owned, is_hit, beams = gaps < self.link, np.zeros(len(near), dtype=bool), seen["place"] - origin
        # Noise lies along the beam. Its tail must not make a second surface before the first.
        tail = np.flatnonzero(~is_owned & (owners < len(near)))
        offsets = (seen["place"][tail] - self._points["place"][near[owners[tail]]]) * np.exp(
            -1j * np.angle(beams[tail])
        )
        is_owned[tail] = np.abs(offsets.imag) < _BESIDE * self.link
        is_hit[owners[is_owned]] = True
        means, known = _means(seen.compress(is_owned), owners[is_owned]), self._points.take(near[is_hit])
        self._measure_wander(known.compress(is_at_hand[is_hit]), means["place"][is_at_hand[is_hit]], period)
        known["hits"] = np.minimum(known["hits"] + 1, max(_FEWEST_AVERAGED, _AVERAGING / period))
        for name in ("place", "normal", "mapped"):
            known[name] += (means[name] - known[name]) / known["hits"]
        known["evidence"] = np.minimum(
            known["evidence"] + np.where(means["is_confirmed"], 1.0, self._lone_evidence), _SUREST
        )
        known["is_confirmed"] |= known["evidence"] >= _CONFIRMED
        for name in ("time", "tolerance", "span", "padding"):
            known[name] = means[name]
        self._points.put(near[is_hit], known)
        return ~is_owned, is_hit

    def _measure_wander(self, known: Floats, places: Floats, period: float) -> None:
        """What two halves of the points have in common is no range noise."""
        shifts = ((places - known["anchor"]) * known["normal"].conj()).real * known["normal"]
        if len(shifts) >= 8:
            shared = (shifts[::2].mean() * shifts[1::2].mean().conjugate()).real
            self.wander += min(period / _MEMORY, 1.0) * (shared - self.wander)

    def _absence(self, deskewed: DeskewedScan, local: Floats, known: Floats) -> Floats:
        """The evidence that points without a return lose. Beams that pass wide of one say less."""
        distances, nearer, _, gaps = deskewed.bracket(local)
        is_passed = gaps < 2.5 * deskewed.spacing
        if deskewed.image:
            is_passed[is_passed] = deskewed.image.passes(local[is_passed], known["span"][is_passed])
        else:
            is_passed &= nearer > distances + 0.6 * self.link
        is_passed &= distances > deskewed.range_min + _BLIND_ZONE * (deskewed.range_min > 0)
        losses = is_passed * np.minimum(1.0, 2 * self.link / np.maximum(distances * gaps, 1e-9))
        return np.maximum(losses, np.where(self._is_under(local, 0.0), 1.0, 0.34 * ~known["is_confirmed"]))

    def _is_under(self, local: Floats, margin: float) -> Flags:
        is_under = np.abs(local) < self._body.outer_radius + margin
        if is_under.any():
            is_under[is_under] = self._body.distances(local[is_under]) <= margin
        return is_under

    def _add(self, seen: Floats) -> None:
        if len(seen):
            added = _means(seen, np.round(seen["place"] / (1.2 * self.link)))
            added["anchor"], added["shown"], added["hits"] = added["place"], np.nan, 1
            added["evidence"] = np.where(added["is_confirmed"], _CONFIRMED, self._lone_evidence)
            self._points = np.concatenate([self._points.view(np.uint8), added.view(np.uint8)]).view(_POINT)


def _means(seen: Floats, groups: Floats) -> Floats:
    """One point for each of the `groups`, in their order."""
    order = np.argsort(groups, kind="stable")
    seen, groups = seen.take(order), groups[order]
    starts = np.flatnonzero(np.append(len(groups) > 0, groups[1:] != groups[:-1]))
    means = seen.take(starts)
    if len(starts):
        counts = np.diff(np.append(starts, len(seen)))
        for name in ("place", "normal", "mapped"):
            means[name] = np.add.reduceat(seen[name], starts) / counts
        means["is_confirmed"] = np.logical_or.reduceat(seen["is_confirmed"], starts)
    return means
