import numpy as np
import pytest

from mcmp_ros import Settings
from mcmp_ros.tracking.learning.widening import widened

BASE = Settings().updated({"robot.model": "unicycle", "noise.bias": 0.1})


@pytest.mark.parametrize(("asked", "taken"), [(0.05, 0.1), (0.15, 0.15), (5.0, 0.3)])
def test_a_setting_never_falls_and_at_most_triples(asked, taken):
    assert widened(BASE, {"noise.bias": asked}) == {"noise.bias": pytest.approx(taken)}


def test_the_yaw_of_a_calibrated_matrix_is_not_lost():
    matrix = np.diag([1e-4, 2e-4, 4e-5]).tolist()
    settings = BASE.updated({"noise.process": matrix, "noise.measurement": matrix})
    assert widened(settings, {"noise.process": 1e-4}) == pytest.approx(
        {"noise.process": 2e-4, "noise.heading": 4e-5}
    )
    assert widened(settings, {"noise.measurement": 4e-4})["noise.yaw_bias"] == pytest.approx(0.02)
