"""What every kind of base must keep to, judged by plain differences."""

import numpy as np
import pytest

from mcmp_ros import Settings
from mcmp_ros.robots.spec import kinematics_of

PATH = np.array([[0.0, 0.0], [1.0, 0.2], [1.2, 1.5], [-0.5, 1.0]])
KINDS = [{"robot.model": "unicycle"}, {"robot.model": "unicycle", "robot.reverse": True}, {}]


@pytest.mark.parametrize("changes", KINDS)
def test_steering_keeps_to_the_path_and_its_ends_with_motions_that_the_base_can_make(changes):
    kinematics = kinematics_of(Settings().updated(changes).as_base().robot)
    ways = [way for way, _ in kinematics.steer(PATH, 0.5, -2.0, is_round=False)]
    reverses = []
    for poses in (*ways, kinematics.follow(PATH, 0.5, -2.0)):
        places = poses[:, 0] + 1j * poses[:, 1]
        assert list(dict.fromkeys(places.tolist())) == (PATH @ [1, 1j]).tolist()
        assert np.exp(1j * poses[[0, -1], 2]) == pytest.approx(np.exp([0.5j, -2j]))
        strides = np.diff(places) * np.exp(-1j * poses[:-1, 2])
        assert kinematics.is_holonomic or np.abs(strides.imag).max() < 1e-12
        assert kinematics.sliding(poses).max() < 1e-12
        reverses.append(strides.real.min() < -1e-9)
    assert any(reverses) == kinematics.may_reverse
