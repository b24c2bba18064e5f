"""The demo's pictures, from a log that is made up, and its default obstacle."""

import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.cases import ROOT

from mcmp_ros import Circle, World
from mcmp_ros.cli import demo
from mcmp_ros.cli.main import build_parser, main
from mcmp_ros.cli.plot_trip import _caption, write_animation, write_still
from mcmp_ros.sim.trip_log import TripLog

SQUARE = np.array([[-0.2, -0.2], [0.2, -0.2], [0.2, 0.2], [-0.2, 0.2]])
DRIVING = {"mission": "driving", "risk_spent": "0.001", "risk_imposed": "0.0", "upper_bound": "0.002"}


def scenario(*words):
    return demo.scenario_of(build_parser("demo").parse_args(["demo", *words]), ROOT / "maps/demo.yaml")


def trip():
    """Upward from (1, 1) at 1 m/s. The first plan goes on to y = 4, and the second ends at y = 2."""
    log = TripLog()
    for time in (1.0, 0.0):
        log.poses.add(time, np.array([1, 1 + time, math.pi / 2]))
    log.scans.add(0.5, (np.linspace(1, 3j, 9), np.arange(9) == 0))
    log.obstacles.add(0.6, np.array([[1.0, 2.5]]))
    for time, places in ((0.0, [1, 1.25, 1.5, 3, 4]), (0.5, [1.5, 2])):
        log.certificates.add(time, DRIVING)
        log.paths.add(time, np.array([[1, y] for y in places]))
        log.tubes.add(time, [SQUARE + np.array([1, y]) for y in places])
    return log


def test_a_scan_is_drawn_from_where_it_was_taken_and_only_driven_tubes_are_kept():
    log = trip()
    outline, returns = log.scan_at(0.9)
    assert returns == pytest.approx(np.array([[1, 2.5]])) and len(log.scan_at(0.4)[1]) == 0
    assert outline[[0, -2, -1]] == pytest.approx(np.array([[1, 2.5], [-2, 1.5], [1, 1.5]]))
    assert [section[:, 1].mean() for section in log.driven_tube()] == pytest.approx([1, 1.25, 1.5, 2])


def test_the_robot_moves_in_the_animation(tmp_path):
    write_animation(replace(scenario(), unmapped=(Circle([1, 2.7], 0.2),)), trip(), tmp_path / "trip.gif")
    with Image.open(tmp_path / "trip.gif") as animation:
        heights = []
        for frame in (0, animation.n_frames - 1):
            animation.seek(frame)
            pixels = np.array(animation.convert("RGB"), dtype=int)[:480]  # Above the legend.
            heights.append(np.median(np.nonzero(np.abs(pixels - [0x15, 0x65, 0xC0]).max(axis=2) < 20)[0]))
    assert animation.n_frames > 4 and 50 < heights[0] - heights[1] < 90


@pytest.mark.parametrize(("write", "name"), [(write_still, "trip.png"), (write_animation, "trip.gif")])
def test_a_trip_that_had_no_plan_is_drawn(tmp_path, write, name):
    log = TripLog()
    log.poses.add(0.0, np.ones(3))
    log.certificates.add(0.1, DRIVING | {"mission": "failed", "upper_bound": "nan"})
    write(scenario("--set", "robot.model=single_integrator"), log, tmp_path / name)
    with Image.open(tmp_path / name) as picture:
        assert picture.width > 600


def test_the_caption_keeps_imposed_risk_apart():
    assert _caption(DRIVING, 0.01).endswith("0.1% spent + 0.2% ahead, of α = 1%")
    stopped = DRIVING | {"mission": "waiting", "risk_imposed": "0.3", "upper_bound": "nan"}
    assert _caption(stopped, 0.01) == "Waiting. Collision risk: 0.1% spent, of α = 1%, and 30% imposed"


def test_the_crate_stands_only_where_it_can_be_seen_and_passed():
    assert demo._crate_for(scenario())
    assert not demo._crate_for(scenario("--set", "lidar.range=0"))
    assert not demo._crate_for(scenario("--goal", "6", "2.3"))
    assert not demo._crate_for(replace(scenario(), world=World.from_shapes([[0, 10], [0, 6]])))


def test_only_the_demo_writes_animations(capsys):
    assert main(["plan", str(ROOT / "scenarios/thin_wall.yaml"), "--plot", "plan.gif"]) == 2
    assert ".gif" not in capsys.readouterr().err.partition("must end in")[2]
