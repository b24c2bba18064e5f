"""The wheels' factors, from poses that are integrated here."""

import math

import numpy as np
import pytest

from mcmp_ros.tracking.learning.factors import FactorEstimator, Factors


def estimate_after(speed, turn, seed, jump=0.0):
    random, estimator, pose = (
        np.random.default_rng(seed),
        FactorEstimator(Factors(1.0, 1.0, 0.04)),
        np.zeros(3),
    )
    for step in range(400):
        twist = np.array([0.5, 0.0, 0.8 * math.sin(0.05 * step)])
        error = 0.01 * random.normal(size=3) + [jump * (step > 205), 0.0, 0.0]
        estimator.observe(0.1 * step, pose + error, twist)
        for fine in np.arange(0.05, 1, 0.1):
            rate = 0.8 * math.sin(0.05 * (step + fine))
            pose += 0.01 * np.array(
                [0.5 * speed * math.cos(pose[2]), 0.5 * speed * math.sin(pose[2]), turn * rate]
            )
    return estimator.estimate


@pytest.mark.parametrize(("speed", "turn", "jump"), [(1.0, 1.0, 0.0), (0.9, 1.1, 0.0), (1.08, 0.93, 1.5)])
def test_it_finds_them_within_the_error_that_it_claims_even_past_a_jump(speed, turn, jump):
    found = estimate_after(speed, turn, 1, jump)
    assert found.deviation < 0.015
    assert (found.speed, found.turn) == pytest.approx((speed, turn), abs=3 * found.deviation)
