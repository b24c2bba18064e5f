"""Simulated 3D sensors among boxes on a floor. It imports nothing from the package."""

import numpy as np
import shapely


def directions(azimuths, elevations):
    """Unit rays in rows of x, y and z, for all pairs of those angles in degrees."""
    azimuth, elevation = np.radians(np.meshgrid(azimuths, elevations)).reshape(2, -1)
    return np.column_stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    )


def pinhole(width=80, height=60, degrees=87.0, pitch=0.0):
    """The rays of a camera that looks along x, and `pitch` degrees down."""
    half, down = np.tan(np.radians(degrees) / 2), np.radians(pitch)
    y, z = np.reshape(np.meshgrid(np.linspace(-1, 1, width), np.linspace(-1, 1, height)), (2, -1)) * half
    z = z * height / width
    rays = np.column_stack([np.cos(down) + z * np.sin(down), y, z * np.cos(down) - np.sin(down)])
    return rays / np.linalg.norm(rays, axis=1)[:, None]


SIXTEEN_RINGS = directions(np.arange(0, 360, 1.0), np.arange(-15, 16, 2))


def room_boxes(width, depth, *boxes):
    """Walls of 2.5 m, as `walled` has them, and these as left, bottom, right, top, low and high."""
    walls = (-0.1, -0.1, 0, depth), (width, 0, width + 0.1, depth), (0, -0.1, width, 0)
    return [*((*wall, 0.0, 2.5) for wall in (*walls, (0, depth, width, depth + 0.1))), *boxes]


def shadow_of(boxes, below=np.inf):
    """What a robot that is `below` metres high can hit."""
    return shapely.union_all([shapely.box(*box[:4]) for box in boxes if box[4] < below])


class DepthSensor:
    """Its description is wrong by `tilt` degrees about y. Its ranges err by the share `noise`."""

    def __init__(self, rays, origin, ranges=(0.25, 6.0), noise=0.005, tilt=0.0, seed=0):
        self.rays, self.origin, self.ranges, self.noise = rays, np.array(origin), ranges, noise
        cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
        self._true, self._rng = rays @ [[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]], np.random.default_rng(seed)

    def points(self, boxes, pose):
        """In the base frame, with NaN for a ray that has no return."""
        cos, sin = np.cos(pose[2]), np.sin(pose[2])
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        start, slowness = self.origin @ turn + [*pose[:2], 0], 1 / (self._true @ turn + 1e-12).T
        found = np.where(slowness[2] < 0, -start[2] * slowness[2], np.inf)
        for left, bottom, right, top, low, high in boxes:
            first, last = (
                (np.array(at) - start)[:, None] * slowness for at in ((left, bottom, low), (right, top, high))
            )
            enters, leaves = np.minimum(first, last).max(axis=0), np.maximum(first, last).min(axis=0)
            found = np.where((enters > 0) & (enters <= leaves), np.minimum(found, enters), found)
        found *= 1 + self.noise * self._rng.standard_normal(len(found))
        found[(found < self.ranges[0]) | (found > self.ranges[1])] = np.nan
        return self.origin + found[:, None] * self.rays
