"""The search for the inflation, on risks that are given by a formula."""

import numpy as np
import pytest
from scipy.special import ndtr

from mcmp_ros.planning.mcmp import mcmp
from mcmp_ros.planning.problem import Candidate

TARGET = 1e-3


def searched(risk_at, closes_at=1.0, is_guided=True):
    """The candidates met, for inflations up to 1."""

    def propose(inflation, blocks):
        if inflation >= closes_at:
            return None
        risk = min(float(risk_at(inflation)), 1.0)
        return Candidate(None, 1 + inflation, risk, risk, np.zeros(2), None, 0, 0.0)

    return list(mcmp(propose, 1.0, TARGET, 1.0, (lambda *_: True) if is_guided else None))


@pytest.mark.parametrize("corners", [1, 5, 100])
@pytest.mark.parametrize("spread", [0.03, 0.1, 0.2])
def test_a_gaussian_tail_takes_a_few_searches(corners, spread):
    def risk_at(inflation):
        return corners * ndtr(-inflation / spread)

    guided = searched(risk_at)
    assert len(guided) <= 5  # With the last try at a tight inflation.
    assert any(0.75 * TARGET < each.risk <= TARGET for each in guided)


def test_a_risk_that_follows_no_tail_is_found_all_the_same():
    found = searched(lambda inflation: TARGET * (1.1 if inflation < 0.8 else 0.5))
    assert min(each.cost for each in found if each.risk <= TARGET) < 1.81


def test_a_route_that_closes_far_short_of_safety_is_not_blocked_and_tried_again():
    def risk_at(inflation):
        return ndtr(-inflation / 0.2)

    assert len(searched(risk_at, 0.1)) < len(searched(risk_at, 0.1, is_guided=False)) / 2
