"""A robot with a heading takes Nav2's `footprint` as its outline, unless a larger body is declared."""

import pytest

from mcmp_ros.files.foreign_parameters import covering
from mcmp_ros.settings import Settings

LONG = "[[0.4, 0.3], [-0.4, 0.3], [-0.4, -0.3], [0.4, -0.3]]"
SMALL = [0.1, 0.1, -0.1, 0.1, -0.1, -0.1, 0.1, -0.1]
CROSSED = "[[0.4, 0.3], [-0.4, -0.3], [-0.4, 0.3], [0.4, -0.3]]"


@pytest.mark.parametrize(
    ("given", "has_outline", "reach", "words"),
    [
        ({"footprint": LONG}, True, 0.5, "Taking footprint as robot.footprint"),
        ({"footprint": SMALL}, True, 0.1414, "Taking footprint"),
        ({"a.footprint": SMALL, "b.footprint": LONG}, True, 0.5, "Taking b.footprint"),
        ({"footprint": LONG, "robot.radius": 0.3, "robot_radius": 0.1}, True, 0.5, "Taking footprint"),
        ({"footprint": LONG, "robot.radius": 0.35}, False, 0.5, "does not cover robot.radius"),
        ({"footprint": SMALL, "robot_radius": 0.35}, False, 0.35, "does not cover robot_radius"),
        ({"footprint": CROSSED}, False, 0.5, "will not do as robot.footprint"),
        ({"footprint": "[]", "robot_radius": 0.3}, False, 0.3, "Using a radius of 0.3 m"),
    ],
)
def test_the_body_covers_all_that_is_declared(given, has_outline, reach, words):
    own = {"robot.model": "unicycle", "robot.radius": given.get("robot.radius", 0.2)}
    settings, remarks = covering(Settings().updated(own), given.items())
    assert (settings.robot.outline is not None) == has_outline
    assert settings.robot.planning_radius == pytest.approx(reach, abs=1e-4) and words in " ".join(remarks)
