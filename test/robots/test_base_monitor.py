"""A mobile base's monitor, on the simulation in wheeled.py. A benchmark measures its rates."""

import re
from functools import cache

import numpy as np
import pytest
from support.wheeled_cases import BURGER, DEFAULT, JACKAL, Planned, Room, corner

from mcmp_ros.robots.base.monitor.wheel_gain import WheelGain
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.regulator import Jump
from mcmp_ros.settings import RobotSettings

ROBOTS = {"burger": BURGER, "jackal": JACKAL, "default": DEFAULT}
EXACT = {"noise.scale": 0.0}


@cache
def planned(robot):
    return Planned(ROBOTS[robot] | {"planner.slack": 0.0}, corner())


def warnings(robot, seed=0, **faults):
    return planned(robot).warnings(planned(robot).base(np.random.default_rng(seed), **faults))


def suggestion(text):
    setting, figure = re.search(r"((?:noise|robot)\.\w+): (\S*\d)", text).groups()
    return setting, float(figure)


def drive(plan, base, regulator):
    for _ in plan.regulate(base, regulator):
        pass


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_true_model_raises_no_doubt(robot):
    assert [warnings(robot, seed) for seed in range(3)] == [[]] * 3


@pytest.mark.parametrize("fault", ["factor", "gain"])
@pytest.mark.parametrize("robot", ROBOTS)
def test_slow_wheels_are_named_whether_or_not_the_twist_shows_them(robot, fault):
    said = warnings(robot, truth=EXACT, **{fault: 0.92})
    assert suggestion(said[-1]) == ("noise.scale", pytest.approx(0.08, abs=0.04))


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("robot.delay", 0.15), ("robot.lag", 0.2), ("noise.heading", 5e-3), ("noise.yaw_bias", 0.1),
        ("noise.measurement", 3e-5),
    ],
)  # fmt: skip
def test_each_error_is_named_with_a_figure(setting, value):
    named, figure = suggestion(warnings("jackal", truth={setting: value})[-1])
    assert named == setting and value / 2 < figure < 2 * value


@pytest.mark.parametrize("robot", ROBOTS)
def test_the_latency_of_a_middleware_is_tolerated(robot):
    plan, late = planned(robot), {"robot.delay": ROBOTS[robot].get("robot.delay", 0.0) + 0.02}
    regulator = plan.model.regulator()
    for _ in plan.regulate(plan.base(np.random.default_rng(0), truth=late), regulator):
        assert not regulator.monitor.refutation and "robot.delay" not in str(regulator.monitor.warnings())


def test_drift_is_told_from_a_slow_error_or_both_are_named():
    assert "noise.process" in warnings("burger", truth={"noise.process": 1e-3})[-1]
    assert "noise.bias" in warnings("burger", truth={"noise.bias": 0.06})[-1]


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_late_base_is_stopped_and_its_delay_named(robot):
    plan = planned(robot)
    base, regulator = plan.base(np.random.default_rng(0), truth={"robot.delay": 0.3}), plan.model.regulator()
    with pytest.raises(Jump, match=r"robot\.delay"):
        drive(plan, base, regulator)
    for step in range(regulator.monitor.steps, regulator.monitor.steps + 20):
        now, pose = step * base.dt, base.localise()[:, 0]
        if now > regulator.sensing.newest_time:
            regulator.sensing.observe(Odometry(now, pose[:2], pose[2], np.zeros(2)))
        regulator.hold(Command(np.zeros(2)), now)
        base.step(np.zeros(3))
    regulator.start(np.zeros(2))
    assert suggestion(regulator.monitor.warnings()[0]) == ("robot.delay", pytest.approx(0.3, abs=0.03))
    assert regulator.monitor.refutation
    regulator.monitor.reset()
    assert not regulator.monitor.refutation and not regulator.monitor.warnings()


def test_one_jump_of_the_localiser_does_not_condemn_the_model():
    plan = planned("jackal")
    base, regulator = plan.base(np.random.default_rng(0)), plan.model.regulator()
    with pytest.raises(Jump, match="localiser jumped"):
        for step, _ in enumerate(plan.regulate(base, regulator)):
            base.offset[1] += 0.5 * (step == 30)
    regulator.start(np.zeros(2))
    assert not regulator.monitor.refutation and not regulator.monitor.warnings()


@pytest.mark.parametrize(("carried", "doubted"), [(True, True), (False, False)])
def test_evidence_adds_up_over_legs_that_are_each_too_short(carried, doubted):
    values = DEFAULT | {"noise.process": 2e-3}
    plan = Planned(values, Room.of([[0, 3], [0, 2]], (0.5, 1.0, 0.0), (2.0, 1.0), [(0, 5, 1, 6)]))
    regulator, rng = plan.model.regulator(), np.random.default_rng(0)
    for _ in range(12):
        if not carried:
            regulator.monitor.reset()
        drive(plan, plan.base(rng, factor=np.array([[0.85], [1.0], [1.0]])), regulator)
    assert any("noise.scale" in doubt for doubt in regulator.monitor.warnings()) == doubted


def test_a_declared_scale_is_not_counted_again_at_each_start():
    plan = planned("jackal")
    regulator, rng = plan.model.regulator(), np.random.default_rng(0)
    for _ in range(5):
        drive(plan, plan.base(rng, truth=EXACT, factor=0.96), regulator)
    assert not regulator.monitor.warnings()


@pytest.mark.parametrize(("period", "latency"), [(1, 1), (2, 0), (2, 1)])
def test_odometry_that_is_late_or_rare_is_not_blamed_on_the_wheels(period, latency):
    plan = planned("burger")
    base, regulator, queue = plan.base(np.random.default_rng(0)), plan.model.regulator(), []
    deliver = regulator.sensing.observe

    def observe(odometry):
        queue.append(odometry)
        if len(queue) == 1 or (len(queue) > latency and len(queue) % period == 0):
            deliver(queue[max(-len(queue), -1 - latency)])

    regulator.sensing.observe = observe
    said = [doubt for _ in plan.regulate(base, regulator) for doubt in regulator.monitor.warnings()]
    assert [doubt for doubt in said if "too old" not in doubt] == []


@pytest.mark.parametrize(("gain", "noise", "found"), [(0.92, 0.02, -0.08), (1.0, 0.2, 0.0), (0.0, 0.0, 0.0)])
def test_the_twist_shows_slow_wheels_unless_it_is_only_noisy_or_missing(gain, noise, found):
    wheels, rng = WheelGain(RobotSettings(), 0.0), np.random.default_rng(0)
    for _ in range(100):
        wheels.observe(complex(0.5 * gain + rng.normal(0, noise)), 0.5 + 0j)
    assert wheels.error == pytest.approx(found, abs=0.015)
