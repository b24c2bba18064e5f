"""The schema refuses what it cannot use, by name."""

import numpy as np
import pytest

from mcmp_ros.errors import InvalidInput
from mcmp_ros.settings import RobotSettings, Settings


def test_nested_and_flat_matrices_are_the_same():
    nested = Settings().updated({"noise.process": [[2, 1], [1, 2]]})
    assert nested == Settings().updated({"noise.process": np.array([2.0, 1.0, 1.0, 2.0])})
    assert Settings().updated(nested.values()) == nested


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("alpha", 0, "from 1e-12"),
        ("alpha", float("nan"), "not nan"),
        ("alpha", "0.01", "a number"),
        ("robot.radius", True, "a number"),
        ("robot.model", "bicycle", "one of"),
        ("robot.raduis", 1, "Did you mean 'robot.radius'"),
        ("robot.max_speed", 0.1, "above robot.max_speed"),
        ("planner.samples", 2.5, "whole number"),
        ("planner.samples", 10**9, "to 1000000"),
        ("planner.refine", 1, "true or false"),
        ("noise.process", [1, 2, 3], "square"),
        ("noise.process", [[1, 2], [0, 1]], "symmetric"),
        ("noise.process", [[1, 2], [2, 1]], "semidefinite"),
        ("tracking.control_weight", [[1, 0], [0, 0]], "positive definite"),
    ],
)
def test_bad_values_name_the_setting_and_the_cause(name, value, cause):
    with pytest.raises(InvalidInput) as raised:
        Settings().updated({name: value})
    assert name in str(raised.value)
    assert cause in str(raised.value)


def test_direct_construction_is_checked_too():
    with pytest.raises(InvalidInput, match=r"robot\.dt"):
        Settings(robot=RobotSettings(dt=0))
