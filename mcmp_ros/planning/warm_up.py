"""Small problems that between them call every kernel, so that none compiles while a robot drives.

test/planning/test_warm_up.py fails for a kernel, or a layout of its arguments, that they miss.
"""

from collections.abc import Callable

import numpy as np

from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.risk.certify import path_estimator
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Lqg
from mcmp_ros.settings import Settings
from mcmp_ros.world.barriers import is_walled_off
from mcmp_ros.world.shapes import Box
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.world import World

# Once glibc has freed a block of half this size, it keeps as much for reuse (see mallopt, M_MMAP_THRESHOLD).
# Otherwise each candidate's matrices get fresh pages, which in a virtual machine cost more than their maths.
_KEPT_MEMORY = 60_000_000


def warm_up(plan: Callable[[Settings, World, Query], Plan]) -> None:
    np.empty(_KEPT_MEMORY // 2, np.uint8)
    world = World.from_shapes([[0, 3], [0, 3]], [Box([1.2, 0.0], [1.8, 1.6])])
    small = Settings().updated({"planner.samples": 100, "planner.refine": True})
    for changes in (
        {"robot.max_acceleration": 5.0},
        {"robot.model": "double_integrator", "noise.process": 1e-4},
    ):
        plan(small.updated(changes), world, Query(np.array([0.5, 1.0]), np.array([2.5, 1.0])))
    long = {
        "robot.model": "unicycle",
        "robot.footprint": [[0.1, 0.1], [-0.6, 0.1], [-0.6, -0.1], [0.1, -0.1]],
        "lidar.range": 3.0,
    }
    quiet = {"robot.lag": 0.1, "robot.dt": 0.2, "noise.process": 1e-5, "noise.initial": 1e-5, "alpha": 0.1}
    plan(small.updated(long | quiet), world, Query([0.9, 1.0, 1.57], [0.9, 1.3, 1.0]))
    robot_model(small.updated(long | quiet), 2).regulator()
    surfaces_of(world).nearest(np.ones(1, complex), 0j, np.ones(1))
    is_walled_off(world, np.array([0.5, 1.0]), np.array([2.5, 1.0]), 0.1)
    alongside = np.linspace([0.9, 0.1], [0.9, 1.5], 200)  # Long enough to look for sections.
    path_estimator(
        world, alongside, Lqg(LinearModel.from_settings(small, 2)).deviation(199), 0.15, 0.01, (0,)
    ).extend(1)
    # A plan that is certified again in mid-drive looks back on its last steps.
    positions = np.linspace([0.9, 0.5], [0.9, 0.7], 5)
    deviation = Lqg(LinearModel.from_settings(small, 2)).deviation(4)
    path_estimator(world, positions, deviation, 0.2, 0.01, (0,), driven=[world.index]).extend(1)
