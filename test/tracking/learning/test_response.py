"""The response estimator, against a base that is integrated in fine steps."""

import numpy as np
import pytest

from mcmp_ros.tracking.learning.response import Response, ResponseEstimator

PRIOR = Response(0.1, 0.15, 0.12)


def estimate_after(delay, lag, share=1.0, seconds=8.0, seed=0):
    random, estimator = np.random.default_rng(seed), ResponseEstimator(PRIOR)
    commands = np.repeat(random.uniform(-0.4, 0.4, (round(seconds), 3)) * [1, 0, 1], 10, axis=0)
    twist = np.zeros(3)
    for step, command in enumerate(commands):
        estimator.observe(0.1 * step, twist + 0.003 * random.normal(size=3), True)
        estimator.command(0.1 * step, command)
        for time in 0.1 * step + 0.001 * np.arange(0.5, 100):
            acting = commands[int((time - delay) // 0.1)] if time > delay else np.zeros(3)
            twist = twist + (share * acting - twist) * min(0.001 / lag, 1.0)
    return estimator.estimate


@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.001), (0.03, 0.4), (0.3, 0.05), (0.17, 0.22)])
def test_it_finds_the_response_within_the_error_that_it_claims(delay, lag):
    found = estimate_after(delay, lag)
    assert found.latency < 0.03
    assert found.delay + found.lag == pytest.approx(delay + lag, abs=3 * found.latency + 0.02)


def test_a_base_that_is_slowed_teaches_the_same_response():
    slowed, free = estimate_after(0.1, 0.2, share=0.3), estimate_after(0.1, 0.2)
    assert slowed.delay + slowed.lag == pytest.approx(free.delay + free.lag, abs=0.04)


def test_a_base_that_never_moves_teaches_nothing():
    assert estimate_after(0.1, 0.2, share=0.0).latency > 0.07
