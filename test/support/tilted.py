"""Importance sampling on top of the plain simulation, to judge probabilities too small for it.

Like `brute_force`, it imports nothing from the package. The noise is tilted towards a nearby obstacle point
drawn from a mixture. Any mixture gives an unbiased estimate, since its density is divided out exactly.
"""

import numpy as np
import shapely
from scipy.linalg import block_diag
from scipy.special import ndtr
from support import brute_force

_PLAIN_SHARE = 0.1
_SECTORS = 16
_BATCH = 1000


class Tilted:
    """For a planar world of polygons, boxes or cells."""

    def __init__(self, obstacles, model, positions, radius):
        self.obstacles, self.model, self.positions, self.radius = obstacles, model, positions, radius
        A, B, C, V, W = (model[name] for name in "ABCVW")
        self.transitions, self.noises = [], []
        self.covariances = [block_diag(model["P0"], 0 * A)]
        for L, K in zip(*brute_force.gains(model, len(positions) - 1), strict=True):
            self.transitions.append(M := np.block([[A, B @ L], [K @ C, A + B @ L - K @ C]]))
            self.noises.append(N := block_diag(V, K @ W @ K.T))
            self.covariances.append(M @ self.covariances[-1] @ M.T + N)
        self._aim()

    def _aim(self):
        """One component for each waypoint and direction with an obstacle within eight deviations."""
        spreads = np.array(self.covariances)[:, :2, :2]
        reach = self.radius + 8 * np.sqrt(np.linalg.eigvalsh(spreads)[:, -1])
        points, tree = shapely.points(self.positions), self.obstacles.tree
        steps, shapes = tree.query(points, "dwithin", reach)
        ends = shapely.get_coordinates(shapely.shortest_line(points[steps], tree.geometries[shapes]))
        gaps = ends[1::2] - ends[::2]
        distances = np.linalg.norm(gaps, axis=1)
        sectors = np.round(np.arctan2(gaps[:, 1], gaps[:, 0]) * _SECTORS / (2 * np.pi)) % _SECTORS
        order = np.argsort(distances)
        kept = order[np.unique((steps * _SECTORS + sectors)[order], return_index=True)[1]]
        steps, shifts = steps[kept], (gaps * (1 - self.radius / distances)[:, None])[kept]
        slopes = np.linalg.solve(spreads[steps], shifts[:, :, None])[:, :, 0]
        squares = np.einsum("ij,ij->i", slopes, shifts)
        chances = ndtr(-np.sqrt(squares))
        likely = chances > 1e-5 * chances.max(initial=0)
        self.steps, self.slopes, self.squares = steps[likely], slopes[likely], squares[likely]
        self.shares = chances[likely] / chances[likely].sum()

    def _mean_shifts(self, chosen, tilted):
        """Cov(δp_s, δp_t) × slope at every step s, for each particle's component."""
        pull = np.zeros((len(self.positions), len(self.covariances[0]), len(chosen)))
        pull[self.steps[chosen], :2, np.arange(len(chosen))] = self.slopes[chosen] * tilted[:, None]
        for step in reversed(range(len(self.transitions))):
            pull[step] += self.transitions[step].T @ pull[step + 1]
        pull[0] = self.covariances[0] @ pull[0]
        for step, (M, N) in enumerate(zip(self.transitions, self.noises, strict=True)):
            pull[step + 1] = M @ pull[step] + N @ pull[step + 1]
        return pull[:, :2]

    def _batch(self, rng):
        chosen = rng.choice(len(self.shares), _BATCH, p=self.shares)
        offsets = self._mean_shifts(chosen, rng.random(_BATCH) > _PLAIN_SHARE)
        for step, plain in enumerate(brute_force.deviations(self.model, len(self.transitions), _BATCH, rng)):
            offsets[step] += plain[:2]
        exponents = np.einsum("ki,kip->kp", self.slopes, offsets[self.steps]) - self.squares[:, None] / 2
        density = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * self.shares @ np.exp(exponents)
        return self.obstacles.collisions(self.positions, offsets, self.radius) / density

    def collision_rate(self, batches, seed=0):
        """The probability and its standard error; zero if no obstacle is in reach."""
        if len(self.shares) == 0:
            return 0.0, 0.0
        rng = np.random.default_rng(seed)
        terms = np.concatenate([self._batch(rng) for _ in range(batches)])
        return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))
