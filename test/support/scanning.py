"""A simulated lidar for the base in wheeled.py. It imports nothing from the package either."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from support.wheeled import Body


def edges_of(obstacles):
    """Both ends of every edge of a Shapely geometry, as x + iy."""
    rings = shapely.get_rings(shapely.get_parts(obstacles))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points, within = points @ [1, 1j], ring[1:] == ring[:-1]
    return points[:-1][within], points[1:][within]


class Scene:
    """What is really there: a Shapely geometry, and `discs` as rows of x, y and radius."""

    def __init__(self, obstacles=None, discs=()):
        self.discs = np.reshape(np.array(discs, dtype=float), (-1, 3))
        obstacles = shapely.Polygon() if obstacles is None else obstacles
        self.edges = edges_of(obstacles)
        around = [shapely.Point(x, y).buffer(radius / np.cos(np.pi / 64), 16) for x, y, radius in self.discs]
        self.obstacles = shapely.union_all([obstacles, *around])

    def ranges(self, origins, angles, reach):
        """Along each ray, from its origin x + iy; inf beyond `reach`."""
        directions, middle = np.exp(1j * angles), np.mean(origins)
        origins = np.broadcast_to(origins, directions.shape)
        starts, ends = self.edges
        near = np.abs((starts + ends) / 2 - middle) < reach + np.abs(ends - starts) / 2 + 0.5
        # In each ray's own frame, an edge crosses the positive x axis.
        first, second = ((each[near] - origins[:, None]) / directions[:, None] for each in (starts, ends))
        ray, edge = np.nonzero((first.imag > 0) != (second.imag > 0))
        first, second = first[ray, edge], second[ray, edge]
        crossings = first.real + (second.real - first.real) * first.imag / (first.imag - second.imag)
        found = np.full(len(angles), np.inf)
        np.minimum.at(found, ray[crossings > 0], crossings[crossings > 0])

        discs = self.discs[
            np.hypot(self.discs[:, 0] - middle.real, self.discs[:, 1] - middle.imag) < reach + 1
        ]
        centres = (discs[:, :2] @ [1, 1j] - origins[:, None]) * directions.conj()[:, None]
        ray, disc = np.nonzero((np.abs(centres.imag) < discs[:, 2]) & (centres.real > 0))
        centres = centres[ray, disc]
        np.minimum.at(found, ray, centres.real - np.sqrt(discs[disc, 2] ** 2 - centres.imag**2))
        return np.where(found < reach, found, np.inf)


class Lidar:
    """The `lidar.*` of `values`, at `mount`. One that is `upside_down` turns clockwise."""

    def __init__(self, values, rng, mount=(0.0, 0.0, 0.0), upside_down=False):
        self.rng, self.mount, self.reach = rng, mount, values["lidar.range"]
        self.noise, self.period, beams = values["lidar.noise"], values["lidar.period"], values["lidar.beams"]
        self.increment = values["lidar.field_of_view"] / beams * (-1 if upside_down else 1)
        self.angles = (np.arange(beams) - (beams - 1) / 2) * self.increment

    def scan(self, scene, pose):
        """The arguments of `observe_scan` after the time. `pose` may have a column for each beam."""
        x, y, yaw = pose
        origins = x + 1j * y + np.exp(1j * yaw) * complex(*self.mount[:2])
        ranges = scene.ranges(origins, yaw + self.mount[2] + self.angles, self.reach)
        ranges += self.noise * self.rng.standard_normal(len(ranges))
        return [ranges, self.angles[0], self.increment, self.reach, self.mount]


class Trip(NamedTuple):
    """`track` is the true pose at each sub-step, and `messages` has each text with its first time."""

    phase: str
    message: str
    touched: bool
    risk_spent: float
    risk_imposed: float
    track: np.ndarray
    messages: dict[str, float]


class Drive:
    """A Navigator on one `base` with a `lidar`. Between steps a test may change the `scene`, or the hooks.

    `localise` gives the localiser's pose, `look` takes a scan, and `send` hands it over.
    """

    def __init__(self, navigator, base, lidar, scene):
        self.navigator, self.base, self.lidar, self.scene = navigator, base, lidar, scene
        self.steps, self.track, self.messages, self.command = 0, [base.pose[:, :1]], {}, (0.0, 0.0, 0.0)
        self.localise = lambda: base.localise()[:, 0]
        self.look = lambda: lidar.scan(self.scene, self.pose)
        self.send = lambda scan: navigator.observe_scan(self.now, *scan)

    @property
    def now(self):
        return self.steps * self.base.dt

    @property
    def pose(self):
        return self.base.pose[:, 0]

    def step(self):
        navigator, base = self.navigator, self.base
        navigator.observe_pose(self.now, self.localise(), base.twist[:, 0])
        if self.steps % max(1, round(self.lidar.period / base.dt)) == 0:
            self.send(self.look())
        self.command = navigator.step(self.now)
        for text in filter(None, [navigator.message, *navigator.warnings]):
            self.messages.setdefault(text, self.now)
        self.track.append(base.step(self.command, navigator.phase == "driving" or any(self.command))[:, :, 0])
        self.steps += 1

    def until(self, condition, patience=200.0):
        """Tell whether it came true in time."""
        for _ in range(math.ceil(patience / self.base.dt)):
            self.step()
            if condition():
                return True
        return False

    def finish(self, patience=200.0, done=lambda: False):
        """Drive until the trip has ended and the wheels are at rest, or until it is `done`."""
        navigator, base = self.navigator, self.base

        def has_ended():
            return (
                navigator.phase in ("arrived", "failed")
                and np.abs([*self.command, *base.twist[:, 0]]).max() < 1e-3
            )

        self.until(lambda: has_ended() or done(), patience)
        poses, self.track = np.hstack(self.track), [base.pose[:, :1]]
        touched = bool(Body(base.values, self.scene.obstacles).touches(poses).any())
        return Trip(
            str(navigator.phase), navigator.message, touched, navigator.risk_spent, navigator.risk_imposed,
            poses, self.messages,
        )  # fmt: skip
