"""Scans as drivers send them, through perception alone."""

import math
from functools import partial

import numpy as np
import pytest
import shapely
from support.scanning import Lidar, Scene
from support.scanning_cases import BURGER, mapped, no_map, walled

from mcmp_ros import InvalidInput, Planner, Settings
from mcmp_ros.perception.localisation.scan_filter import ScanFilter
from mcmp_ros.perception.perception import Perception
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import rotated

ROOM = walled(6, 3, (1, 0, 1.4, 0.6), (2.6, 2.2, 3.2, 3))
BOX = shapely.box(2.6, 1.2, 2.9, 1.6)
WORLD, MODEL = mapped(ROOM), Planner(Settings().updated(BURGER)).model(2)


class Robot:
    """It moves by `twist` exactly. Its localiser is `off`, and `spoil` changes each scan's ranges."""

    def __init__(self, scene=ROOM, world=WORLD, values=BURGER, **mounting):
        self.perception, self.scene = Perception(MODEL), Scene(scene)
        self.perception.set_map(world)
        self.lidar = Lidar(values, np.random.default_rng(0), **mounting)
        self.now, self.pose, self.twist = 0.0, np.array([1.8, 1.4, 0.3]), (0.0, 0.0)
        self.off, self.spoil, self.sweep_time = np.array([0.1, -0.12, 0.06]), lambda ranges: ranges, 0.0

    def _after(self, seconds):
        (speed, rate), (x, y, yaw) = self.twist, self.pose
        chord = speed * seconds * np.sinc(rate * seconds / math.tau) * np.exp(1j * (yaw + rate * seconds / 2))
        return np.array([x + chord.real, y + chord.imag, yaw + rate * seconds])

    def look(self, scans=3):
        for _ in range(scans):
            for _ in range(4):
                self.now, self.pose = self.now + 0.05, self._after(0.05)
                *place, yaw = self.pose + self.off
                velocity = rotated(np.array([self.twist[0], 0.0]), yaw)
                self.perception.observe(Odometry(self.now, np.array(place), yaw, velocity, self.twist[1]))
            times = np.linspace(-self.sweep_time, 0, len(self.lidar.angles))
            ranges, *geometry = self.lidar.scan(self.scene, self._after(times))
            timing = {"range_min": 0.02, "time_increment": times[1] - times[0]}
            self.perception.observe_reading(
                Scan.checked(self.now + times[0], self.spoil(ranges), *geometry, **timing)
            )
        return self.perception.percept(self.now)

    @property
    def error(self):
        return np.abs(self.perception.pose_at(self.now) - self.pose).max()

    @property
    def obstacles(self):
        """The points that the map lacks."""
        return self.perception.memory.returns().unmapped.points

    def marks_at(self, shape):
        return int(shapely.dwithin(shape, shapely.points(self.obstacles), 0.04).sum())

    def sees_just_the_box(self):
        percept = self.look()
        assert not percept.fault and self.error < 0.015
        assert len(percept.returns.points) >= self.marks_at(BOX) == len(self.obstacles) > 5


def every(step, value, first=0):
    def spoil(ranges):
        ranges[first::step] = value
        return ranges

    return spoil


QUIRKS = {
    "inf for no return": lambda ranges: ranges,
    "zero for no return": lambda ranges: np.where(np.isinf(ranges), 0.0, ranges),
    "range_max for no return": lambda ranges: np.minimum(ranges, 3.5),
    "NaN for no return": lambda ranges: np.where(np.isinf(ranges), np.nan, ranges),
    "some NaN": every(5, np.nan),
    "some zeros": every(7, 0.0),
    "some negative": every(7, -1.0),
    "posts of the body": lambda ranges: np.where(np.arange(360) % 90 // 8 == 5, 0.035, ranges),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_readings_that_are_none_make_no_obstacle(quirk):
    robot = Robot(ROOM | BOX)
    robot.spoil = QUIRKS[quirk]
    robot.sees_just_the_box()


@pytest.mark.parametrize(
    "mounting", [{"mount": (-0.03, 0.05, 0.0)}, {"mount": (0.0, 0.0, math.pi)}, {"upside_down": True}]
)
def test_any_mount_gives_the_same_surroundings(mounting):
    Robot(ROOM | BOX, **mounting).sees_just_the_box()


def test_a_partial_field_of_view_works_and_is_measured():
    robot = Robot(ROOM | BOX, values=BURGER | {"lidar.field_of_view": 4.0})
    robot.sees_just_the_box()
    assert robot.perception.measured["lidar.field_of_view"] == pytest.approx(4.0)


def test_a_sweep_is_straightened_by_the_wheels():
    robot = Robot(ROOM | BOX)
    robot.sweep_time = 0.15
    for share in np.linspace(0, 1, 6):
        robot.twist = 0.2 * share, 1.5 * share
        robot.look(1)
    robot.look(10)
    assert robot.perception._estimator.calibration.sweep == pytest.approx(0.15, abs=0.02)
    assert robot.marks_at(ROOM | BOX) == len(robot.obstacles) > 5


def test_an_obstacle_that_is_too_near_to_measure_counts():
    robot = Robot(mount=(0.1, 0.0, 0.0))
    robot.spoil = lambda ranges: np.where(np.abs(robot.lidar.angles) < 0.2, -np.inf, ranges)
    assert len(robot.look().returns.unmapped.points) > 0


def test_a_lone_return_must_come_twice():
    robot = Robot()
    robot.look()
    robot.spoil = every(360, 0.5, 180)
    assert len(robot.look(1).returns.unmapped.points) == 0 and len(robot.look(1).returns.unmapped.points) == 1


def test_an_obstacle_is_remembered_out_of_view_and_forgotten_once_seen_to_be_gone():
    robot = Robot(ROOM | BOX, values=BURGER | {"lidar.field_of_view": 3.0})
    robot.look()
    robot.twist = (0.0, math.pi / 2)
    robot.look(10)
    robot.scene, robot.twist = Scene(ROOM), (0.0, 0.0)
    robot.look(20)
    assert robot.marks_at(BOX) > 5
    robot.twist = (0.0, math.pi / 2)
    robot.look(12)
    assert robot.marks_at(BOX) == 0


def test_a_covered_lidar_is_named():
    robot = Robot()
    robot.look()
    robot.spoil = every(1, 0.0)
    assert "hold no readings" in robot.look(5).fault


@pytest.mark.parametrize("off", [(0.45, 0.0, 0.0), (-0.3, 0.6, 0.3)])
def test_a_wrong_pose_at_rest_is_corrected(off):
    robot = Robot()
    robot.off = np.array(off)
    assert not robot.look(25).fault and robot.error < 0.02


def test_without_a_map_the_obstacles_do_not_move_with_the_localisers_error():
    robot = Robot(ROOM | BOX, no_map(-2, -2, 8, 5))
    robot.off = np.zeros(3)
    robot.look()
    robot.twist = (0.15, 0.5)
    for scan in range(40):
        robot.off = np.array([0.12, -0.12, 0.06]) * scan / 40
        robot.look(1)
    assert robot.error < 0.02 and robot.marks_at(ROOM | BOX) == len(robot.obstacles)


@pytest.mark.parametrize("scans", [1, 60], ids=["at once", "by drifting"])
def test_without_a_map_the_surroundings_follow_a_localiser_that_has_moved_far(scans):
    robot = Robot(ROOM | BOX, no_map(-2, -2, 8, 5))
    robot.off = np.zeros(3)
    robot.look()
    robot.twist = (0.1, 1.0)
    for scan in range(scans):
        robot.off = np.array([0.8, 0.0, 0.0]) * (scan + 1) / scans
        robot.look(1)
    robot.look(60)
    robot.twist = (0.0, 0.0)
    robot.look(15)
    shift = robot.perception.pose_at(robot.now) - robot.pose
    assert shift == pytest.approx(robot.off, abs=0.05)
    assert robot.marks_at(BOX) == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ranges": [[1.0, 2.0]]}, "shape"),
        ({"ranges": ["far", "near"]}, "list of numbers"),
        ({"ranges": np.ones(10**6)}, "2 to"),
        ({"angle_increment": 90.0}, "In rad"),
        ({"angle_min": math.nan}, "angle_min"),
        ({"range_max": 0.0}, "range_max"),
        ({"mount": (0.0, 0.0)}, "mount"),
        ({"time_increment": 3.0}, "time_increment"),
    ],
)
def test_a_bad_scan_is_named(changes, words):
    good = {"ranges": [1.0] * 4, "angle_min": 0.0, "angle_increment": 1.0, "range_max": 3.0}
    with pytest.raises(InvalidInput, match=words):
        Scan.checked(0.0, **good | changes)


def test_zeros_from_a_driver_that_sends_inf_are_a_dead_lidar_in_open_space_too():
    hall = walled(20, 20)
    robot = Robot(hall, mapped(hall, 0.1))
    robot.pose[:2] = 10.0
    assert not robot.look().fault
    robot.spoil = every(1, 0.0)
    assert "hold no readings" in robot.look(5).fault


def test_returns_beyond_the_declared_range_do_not_pile_up():
    robot = Robot(walled(3.7, 20), values=BURGER | {"lidar.range": 10.0})
    robot.perception = Perception(Planner(Settings().updated(BURGER | {"lidar.range": 2.0})).model(2))
    robot.perception.set_map(no_map(-5, -5, 25, 25))
    at_first = len(robot.look(40).returns.unmapped.points)
    assert robot.marks_at(shapely.box(3.7, 3, 3.8, 4)) > 5
    assert len(robot.look(40).returns.unmapped.points) < 1.3 * at_first


def test_a_resting_robot_matches_few_scans_of_a_still_scene_and_each_that_has_changed(monkeypatch):
    robot, matched, match = Robot(), [], ScanFilter.track
    monkeypatch.setattr(ScanFilter, "track", lambda *each: matched.append(robot.now) or match(*each))
    robot.perception.observe_reading = partial(robot.perception.observe_reading, is_idle=True)
    robot.look(15)
    matched.clear()
    assert not robot.look(30).fault and len(matched) == 2
    robot.scene = Scene(ROOM | BOX)
    assert len(robot.look(1).returns.unmapped.points) > 5
    assert np.median(robot.look(22).returns.times) == pytest.approx(robot.now)


@pytest.mark.parametrize("is_pushed", [False, True], ids=["the map is off", "the robot is pushed"])
def test_a_box_that_is_out_of_view_stays_where_it_is_beside_the_robot(is_pushed):
    robot, shift = Robot(ROOM | BOX), np.array([0.0, 0.06, 0.0])
    robot.look(10)
    robot.spoil = lambda ranges: np.where(np.cos(robot.lidar.angles + 0.3) > 0.9, 0.01, ranges)
    if is_pushed:
        robot.pose += shift
    else:
        robot.perception.set_map(mapped(shapely.transform(ROOM, lambda points: points + shift[:2])))
    robot.look(10)
    error = robot.perception.pose_at(robot.now) - robot.pose
    assert error[1] == pytest.approx(0.0 if is_pushed else shift[1], abs=0.02)
    points = robot.perception.memory.obstacles - complex(*error[:2])
    face = points[np.abs(points - (2.6 + 1.4j)) < 0.4].imag
    assert (face.min() + face.max()) / 2 == pytest.approx(1.4, abs=0.02)
