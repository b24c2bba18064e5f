import compileall
import importlib.util
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

import mcmp_ros
from mcmp_ros.nodes.runtime.processes import private_environment
from mcmp_ros.planning.planner import Planner

collect_ignore_glob = [] if importlib.util.find_spec("rclpy") else ["test_*.py"]
SHARED_RIGS = ("planner", "stack")
_NEXT_FIXTURES = pytest.StashKey()


def pytest_report_header():
    return "test/nodes is left out, because rclpy is not installed" if collect_ignore_glob else None


def pytest_collection_modifyitems(items):
    """Tests that share a rig run in a row, since it ends with the first test that does not use it."""
    places = [place for place, item in enumerate(items) if item.path.parent == Path(__file__).parent]
    ordered = sorted(
        (items[place] for place in places),
        key=lambda item: [name in item.fixturenames for name in SHARED_RIGS],
    )
    for place, item in zip(places, ordered, strict=True):
        items[place] = item


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(item, nextitem):
    item.stash[_NEXT_FIXTURES] = nextitem.fixturenames if nextitem else ()


@pytest.fixture(scope="session")
def ros():
    """A ROS domain that no other worker has, on loopback, and code that the nodes need not compile."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    workers = min(int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")), 50)
    environments = iter(private_environment, None)
    own = next(each for each in environments if int(each["ROS_DOMAIN_ID"]) % workers == worker % workers)
    os.environ.update(own, PYTHONFAULTHANDLER="1")
    Planner().warm_up()
    compileall.compile_dir(mcmp_ros.__path__[0], quiet=2)  # Under PYTHONDONTWRITEBYTECODE, each node would.


@pytest.fixture
def make_rig(ros, tmp_path):
    from support.rig import Rig

    rigs = []

    def make(*arguments, **options):
        rigs.append(Rig(tmp_path, *arguments, **options))
        return rigs[-1]

    yield make
    faults = [fault for rig in rigs for fault in rig.close()]
    assert not faults


@pytest.fixture(scope="session")
def _share(ros, tmp_path_factory):
    """Lends a fixture its rig, which runs on only if the next test wants it: idle nodes use much CPU."""
    from support.rig import Rig

    running = {}

    @contextmanager
    def share(request, nodes, parameters=()):
        name = request.fixturename
        is_wanted = False
        try:
            if name not in running:
                running[name] = Rig(tmp_path_factory.mktemp(name), parameters)
                running[name].start(*nodes)
            running[name].reset()
            yield running[name]
            is_wanted = name in request.node.stash[_NEXT_FIXTURES]
        finally:
            assert is_wanted or not running.pop(name).close()

    yield share
    assert not [fault for rig in running.values() for fault in rig.close()]


@pytest.fixture
def planner(_share, request):
    """A running planner without a tracker, shared between tests: an empty room, and a robot at START."""
    with _share(request, ["planner"]) as rig:
        yield rig
        rig.cancel()


@pytest.fixture
def stack(_share, request):
    """Like `planner`, with a tracker, a slow robot, and the faults of faulty_planner.py in `stack.folder`."""
    with _share(request, ["faulty_planner", "tracker"], {"robot.speed": 0.3}) as rig:
        yield rig
        for name in ("raise", "hold", "holding", "slow"):
            (rig.folder / name).unlink(missing_ok=True)
        rig.cancel()
        rig.stopped()
