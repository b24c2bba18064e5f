"""What a lidar has found of the surroundings, and of the map's faults."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.world.index import Index, build_index

_EACH_POINTS = "points", "times", "tolerances", "radii"


def _no_places() -> Floats:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Returns:
    """Surfaces that were seen, as discs of `radii` about `points`, each last at one of `times`.

    A disc that juts out of the map by no more than its entry in `tolerances` adds nothing to it. Only those
    that the map explains have one. The map's walls are drawn too thick by `thickness`. Of its surfaces, the
    lidar has seen through those that are `vanished`. Near the robot it has not found those that are
    `unconfirmed`, which may be glass. They are known only as well as the robot's place on the map, and so
    need a `margin`. Keepout zones need the `keepout_margin`.
    """

    points: Floats = field(default_factory=_no_places)
    times: Floats = field(default_factory=lambda: np.zeros(0))
    tolerances: Floats = field(default_factory=lambda: np.zeros(0))
    radii: Floats = field(default_factory=lambda: np.zeros(0))
    vanished: Floats = field(default_factory=_no_places)
    unconfirmed: Floats = field(default_factory=_no_places)
    margin: float = 0.0
    thickness: float = 0.0
    keepout_margin: float = 0.0

    @property
    def margins(self) -> tuple[float, ...]:
        return self.margin, self.thickness, self.keepout_margin

    def with_margins(self, margin: float, thickness: float, keepout_margin: float) -> "Returns":
        return replace(self, margin=margin, thickness=thickness, keepout_margin=keepout_margin)

    @cached_property
    def discs(self) -> Floats:
        """All that it adds to the obstacles, as rows of x, y and radius."""
        radii = np.append(self.radii, np.full(len(self.unconfirmed), self.margin))
        return np.column_stack([np.vstack([self.points, self.unconfirmed]), radii])

    @property
    def pieces(self) -> Floats:
        return np.column_stack([np.tile(self.discs * [1, 1, 0], 2), self.discs[:, 2]])

    @cached_property
    def index(self) -> Index:
        """Of the `points`."""
        return build_index(self.pieces[: len(self.points)], planar=True, enclosed=False)

    @property
    def unmapped(self) -> "Returns":
        return self.only(self.tolerances == 0)

    def only(self, kept: Flags) -> "Returns":
        return replace(self, **{name: getattr(self, name)[kept] for name in _EACH_POINTS})

    def joined(self, other: "Returns") -> "Returns":
        """With the `other`'s points too."""
        both = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _EACH_POINTS}
        return replace(self, **both)  # type: ignore[arg-type]

    def with_points(self, points: Floats, radius: float) -> "Returns":
        """With more, which were never seen."""
        never = np.zeros(len(points))
        return self.joined(Returns(points, never, never, never + radius))

    def is_like(self, other: "Returns") -> bool:
        """Whether both have the same places, whenever they were seen."""
        is_alike = np.array_equal(self.discs, other.discs) and np.array_equal(self.vanished, other.vanished)
        return is_alike and np.array_equal(self.tolerances == 0, other.tolerances == 0)


def discs_added(before: Returns | None, after: Returns | None) -> Floats:
    """The discs of `after` that `before` has not in just the same place and size."""
    if after is None or before is None:
        return np.zeros((0, 3)) if after is None else after.discs
    keys = [1, 1j, np.pi]
    return after.discs[~np.isin(after.discs @ keys, before.discs @ keys)]
