"""A plain simulation of the paper's appendix. It imports nothing from the package, so it can judge it.

Worlds are read as data (cells and shapes), and collisions are Shapely's.
"""

import numpy as np
import shapely
from scipy.linalg import block_diag
from scipy.ndimage import binary_dilation


def integrator(settings, dimension):
    """The discrete matrices, written out by hand."""
    double, dt, eye = settings.robot.model == "double_integrator", settings.robot.dt, np.eye(dimension)
    size = dimension * (1 + double)

    def matrix(value, n=size):
        return value * np.eye(n) if np.isscalar(value) else np.reshape(value, (n, n))

    drift, process = np.eye(size, k=dimension), matrix(settings.noise.process)
    model = {
        "A": np.eye(size) + drift * dt,
        "B": np.vstack([eye * dt**2 / 2, eye * dt]) if double else eye * dt,
        "C": np.eye(size),
        "V": process * dt
        + (drift @ process + process @ drift.T) * dt**2 / 2
        + drift @ process @ drift.T * dt**3 / 3,
        "W": matrix(settings.noise.measurement) / dt,
        "P0": matrix(settings.noise.initial),
        "Q": matrix(settings.tracking.state_weight),
        "R": matrix(settings.tracking.control_weight, dimension),
        "F": matrix(settings.tracking.final_weight),
    }
    if settings.noise.bias:
        variance, decay = settings.noise.bias**2, np.exp(-dt / settings.noise.bias_time)
        place = np.eye(size, dimension)
        for name, corner in (("A", decay), ("V", variance * (1 - decay**2)), ("Q", 0), ("F", 0)):
            model[name] = block_diag(model[name], corner * eye)
        model["B"], model["C"] = np.vstack([model["B"], 0 * eye]), np.hstack([model["C"], place])
        model["P0"] = np.block(
            [
                [model["P0"] + variance * place @ place.T, -variance * place],
                [-variance * place.T, variance * eye],
            ]
        )
    return model


def gains(model, steps):
    A, B, C, V, W, P, Q, R, S = (model[name] for name in ("A", "B", "C", "V", "W", "P0", "Q", "R", "F"))
    feedback, kalman = [], []
    for _ in range(steps):
        inverse = np.linalg.inv(R + B.T @ S @ B)
        feedback.append(-inverse @ B.T @ S @ A)
        S = Q + A.T @ (S - S @ B @ inverse @ B.T @ S) @ A
        inverse = np.linalg.inv(W + C @ P @ C.T)
        kalman.append(A @ P @ C.T @ inverse)
        P = V + A @ (P - P @ C.T @ inverse @ C @ P) @ A.T
        P, S = (P + P.T) / 2, (S + S.T) / 2
    return feedback[::-1], kalman


def deviations(model, steps, count, rng):
    """Yield the true deviation of `count` robots at each step, as (states, count)."""

    def root(covariance):
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(values.clip(0))

    def noise(factor):
        return factor @ rng.standard_normal((len(factor), count), dtype=np.float32)

    A, B, C, process, sensor = model["A"], model["B"], model["C"], root(model["V"]), root(model["W"])
    true = noise(root(model["P0"]))
    estimate = 0 * true
    yield true
    for feedback, kalman in zip(*gains(model, steps), strict=True):
        push, measured = B @ feedback @ estimate, C @ true + noise(sensor)
        true, estimate = (
            A @ true + push + noise(process),
            A @ estimate + push + kalman @ (measured - C @ estimate),
        )
        yield true


class Obstacles:
    """Distances from segments to a world's obstacles."""

    def __init__(self, world):
        self.dimension = len(world.bounds)
        self.balls = [(each.center, each.radius) for each in world.obstacles if hasattr(each, "radius")]
        self.boxes = [(each.min, each.max) for each in world.obstacles if hasattr(each, "max")]
        polygons = [shapely.Polygon(each.vertices) for each in world.obstacles if hasattr(each, "vertices")]
        if self.dimension == 2:
            polygons += [shapely.box(*low, *high) for low, high in self.boxes]
            self.boxes = []
        if world.grid is not None:
            polygons = _cells_near_free_space(world.grid, world.blocked)
        self.tree = shapely.STRtree(polygons)

    def distance(self, starts, ends):
        least = np.full(len(starts), np.inf)
        if len(self.tree.geometries) and len(starts):
            segments = shapely.linestrings(np.stack([starts, ends + 1e-13], axis=1))
            least = self.tree.query_nearest(segments, return_distance=True, all_matches=False)[1]
        for low, high, radius in [(*box, 0) for box in self.boxes] + [
            (centre, centre, r) for centre, r in self.balls
        ]:
            least = np.minimum(least, _distance_to_box(starts, ends, low, high) - radius)
        return least

    def collisions(self, positions, offsets, radius):
        """Which robots collide, given their offsets (dimension or more, count) from each position in turn."""
        room = self.distance(positions[:-1], positions[1:]) - radius
        offsets = (offset[: self.dimension].T for offset in offsets)
        before = next(offsets)
        hit = np.zeros(len(before), bool)
        for step, after in enumerate(offsets):
            strays = np.maximum(np.einsum("ij,ij->i", before, before), np.einsum("ij,ij->i", after, after))
            near = np.flatnonzero(~hit & (np.sqrt(strays) >= room[step]))
            if len(near):
                hit[near] = (
                    self.distance(positions[step] + before[near], positions[step + 1] + after[near])
                    <= radius + 1e-12
                )
            before = after
        return hit


def _cells_near_free_space(grid, blocked):
    walled = np.pad(blocked, 3, constant_values=True)
    rows, columns = np.nonzero(walled & binary_dilation(~walled, np.ones((7, 7))))
    corners = np.stack([columns, rows], axis=1)[:, None] - 3 + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    x, y, yaw = grid.origin
    turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    return shapely.polygons(corners * grid.resolution @ turn + [x, y])


def _distance_to_box(starts, ends, low, high):
    """Golden-section search along each segment, on which the distance is convex."""

    def at(fraction):
        points = starts + fraction[:, None] * (ends - starts)
        return np.linalg.norm(points - points.clip(low, high), axis=1)

    left, right = np.zeros(len(starts)), np.ones(len(starts))
    for _ in range(16):
        first, second = right - 0.618 * (right - left), left + 0.618 * (right - left)
        falling = at(first) > at(second)
        left, right = np.where(falling, first, left), np.where(falling, right, second)
    return np.minimum(at(left), at(right))


def collision_rate(world, model, positions, radius, count, seed=0):
    """The share of `count` robots that collide, and its standard error."""
    offsets = deviations(model, len(positions) - 1, count, np.random.default_rng(seed))
    hits = Obstacles(world).collisions(np.asarray(positions), offsets, radius).sum()
    return hits / count, np.sqrt(max(hits, 1) * (1 - hits / count)) / count
