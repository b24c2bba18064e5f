import importlib.util
import os

import pytest

from mcmp_ros.nodes.runtime.processes import private_environment
from mcmp_ros.planning.planner import Planner

collect_ignore_glob = [] if importlib.util.find_spec("rclpy") else ["test_*.py"]


def pytest_report_header():
    return "test/ros is left out, because rclpy is not installed" if collect_ignore_glob else None


@pytest.fixture(scope="session")
def ros():
    """A ROS domain that no other worker has, on loopback, and kernels that the nodes need not compile."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = min(int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")), 50)
    environments = iter(private_environment, None)
    own = next(each for each in environments if int(each["ROS_DOMAIN_ID"]) % workers == worker % workers)
    os.environ.update(own, PYTHONFAULTHANDLER="1")
    Planner().warm_up()


@pytest.fixture
def make_rig(ros, tmp_path):
    from rig import Rig

    rigs = []

    def make(*arguments, **options):
        rigs.append(Rig(tmp_path, *arguments, **options))
        return rigs[-1]

    yield make
    faults = [fault for rig in rigs for fault in rig.close()]
    assert not faults


@pytest.fixture(scope="session")
def _lone_planner(ros, tmp_path_factory):
    from rig import Rig

    rig = Rig(tmp_path_factory.mktemp("planner")).start("planner")
    yield rig
    assert not rig.close()


@pytest.fixture
def planner(_lone_planner):
    """A running planner without a tracker, shared between tests: an empty room, and a robot at START."""
    _lone_planner.reset()
    yield _lone_planner
    _lone_planner.cancel()


@pytest.fixture(scope="session")
def _pair(ros, tmp_path_factory):
    from rig import Rig

    rig = Rig(tmp_path_factory.mktemp("stack"), {"robot.speed": 0.3}).start("faulty_planner", "tracker")
    yield rig
    assert not rig.close()


@pytest.fixture
def stack(_pair):
    """Like `planner`, with a tracker, a slow robot, and the faults of faulty_planner.py in `stack.folder`."""
    _pair.reset()
    yield _pair
    for name in ("raise", "hold", "holding", "slow"):
        (_pair.folder / name).unlink(missing_ok=True)
    _pair.cancel()
    _pair.stopped()
