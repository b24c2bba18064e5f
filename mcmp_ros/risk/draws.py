"""Random numbers in batches, each from a stream of its own, so that threads cannot change the result."""

import numpy as np

from mcmp_ros.arrays import Floats, Integers

_KEPT_BATCHES = 12


class Draws:
    """The streams of one seed. Its further numbers tell apart uses that must be independent."""

    def __init__(self, *seed: int) -> None:
        self._seed = seed

    def batch(self, number: int, particles: int, normals_each: int) -> tuple[Floats, Floats]:
        """Two uniform numbers in [0, 1) per particle, and a new flat array of their standard normals."""
        random = self._stream(number)
        return random.random((2, particles)), random.standard_normal(particles * normals_each)

    def split(self, number: int, particles: int, shares: Floats) -> Integers:
        """How many of a batch's particles fall to each of the `shares`."""
        return self._stream(number, 2).multinomial(particles, shares)

    def _stream(self, *key: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._seed[0], spawn_key=(*self._seed[1:], *key))
        return np.random.Generator(np.random.SFC64(sequence))


class CommonDraws(Draws):
    """For the steps of one search, which may share their numbers: drawing is half of a particle's cost."""

    def __init__(self, *seed: int) -> None:
        super().__init__(*seed)
        self._uniforms: dict[tuple[int, int], Floats] = {}
        self._normals: dict[int, tuple[np.random.Generator, Floats]] = {}

    def batch(self, number: int, particles: int, normals_each: int) -> tuple[Floats, Floats]:
        """Different batches may be asked for at once; one batch may not."""
        if number >= _KEPT_BATCHES:
            return super().batch(number, particles, normals_each)
        if (number, particles) not in self._uniforms:
            self._uniforms[number, particles] = self._stream(number, 0).random((2, particles))
        random, normals = self._normals.get(number) or (self._stream(number, 1), np.zeros(0))
        wanted = particles * normals_each
        if len(normals) < wanted:
            normals = np.concatenate([normals, random.standard_normal(wanted - len(normals))])
            self._normals[number] = random, normals
        return self._uniforms[number, particles], normals[:wanted].copy()
