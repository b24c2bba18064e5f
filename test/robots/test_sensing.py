import numpy as np
import pytest

from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.sensing import Sensing


def test_late_and_frequent_samples_are_moved_to_the_present_and_averaged():
    velocity = np.array([0.5, 0.0])
    sensing = Sensing(2, 0.1)
    sensing.commanded(0.0, velocity, Command(velocity))
    for time, error in ((0.6, 9.0), (0.75, 0.02), (0.8, -0.04), (0.7, 9.0)):
        sensing.observe(Odometry(time, np.array([0.5 * time, error]), 0.0, velocity))
    position, excess, _, age = sensing.measure(1.0)
    assert position == pytest.approx([0.5, -0.01]) and excess == pytest.approx([0, 0])
    assert age == pytest.approx(0.225) and sensing.measure(1.0, until=0.77).position[1] == pytest.approx(0.02)
