"""The kernels' small products against NumPy's."""

import numba
import numpy as np

from mcmp_ros.robots.matrices import advance_covariance, multiply


@numba.njit
def both(transition, noise, covariance, right, product):
    multiply(transition, right, product)
    advance_covariance(transition, noise, covariance, covariance, np.empty_like(noise))


def test_every_size_and_remainder():
    rng = np.random.default_rng(0)
    for size in range(1, 23):
        transition = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.6)
        noise, covariance = (each @ each.T for each in rng.normal(size=(2, size, size)))
        right, padded = rng.normal(size=(size, 23 - size)), np.full((size + 1, 23 - size), 7.0)
        expected = transition @ covariance @ transition.T + noise
        both(transition, noise, covariance, right, padded[:-1])
        np.testing.assert_allclose(padded[:-1], transition @ right, atol=1e-12)
        np.testing.assert_allclose(covariance, expected, atol=1e-10)
        assert np.all(padded[-1] == 7.0) and np.array_equal(covariance, covariance.T)
