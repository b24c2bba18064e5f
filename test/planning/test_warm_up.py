"""Nothing compiles after `Planner.warm_up`, which is when the planner node says `Ready.`"""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module

import numpy as np
from support.cases import ROOT
from support.rooms import GOAL, PILLAR, START, room

import mcmp_ros
from mcmp_ros import Planner, Query, Scenario, Settings, World, certify_path, load_scenario
from mcmp_ros.settings import RULES
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.tracking.warm_up import warm_up_perception

LIMITS = {"robot.max_speed": 1.0, "robot.max_acceleration": 2.0, "robot.max_turn_rate": 4.0}
QUIET = {"noise.process": 1e-5, "noise.measurement": 1e-5, "noise.initial": 1e-4, "planner.slack": 0.02}


def kernels():
    """Each kernel that Python can call, but those of calibration, which no node runs."""
    names = [each.name for each in pkgutil.walk_packages(mcmp_ros.__path__, "mcmp_ros.")]
    skipped = ("mcmp_ros.calibration", "mcmp_ros.nodes", "mcmp_ros.cli")
    return {
        f"{name}.{key}": value
        for name in names
        if not name.startswith(skipped)
        for key, value in vars(import_module(name)).items()
        if hasattr(value, "py_func")
        and value.py_func.__module__ == name
        and not value.targetoptions.get("no_cpython_wrapper")
    }


def drive_everything():
    empty, blocked = World.from_grid(room()), World.from_grid(room(PILLAR))
    for model in RULES["robot.model"].choices:
        for extra in ({}, LIMITS | {"noise.bias": 0.02}):
            settings = Settings().updated({"robot.model": model} | QUIET | extra)
            scenario = Scenario(empty, settings, np.array(START), np.array(GOAL))
            outcome = Campaign(scenario, 1, [(2.0, blocked)]).run(processes=1)
            assert outcome.switches + outcome.stops > 0
            Planner(settings).plan(blocked, Query(START, (3.0, 2.0), goal_tolerance=1.0)).require()
            certify_path(blocked, [START], settings)
    for name in ("paper_si3", "paper_di3"):
        case = load_scenario(ROOT / f"scenarios/{name}.yaml", changes={"planner.samples": 300})
        Planner(case.settings).plan(case.world, Query(case.start, case.goal))


def test_warming_up_loads_every_kernel_for_every_model():
    """In a process of its own, since this one has loaded whatever other tests needed."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "test")])}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    Planner().warm_up()
    warm_up_perception(Planner(Settings().as_base().updated({"lidar.range": 3.0})).model(2))
    loaded = {name: list(kernel.signatures) for name, kernel in kernels().items()}
    assert len(loaded) >= 20
    assert [name for name in loaded if not loaded[name]] == [], "These are never warmed up."
    drive_everything()
    late = {name: each.signatures for name, each in kernels().items() if each.signatures != loaded[name]}
    assert not late, f"Compiled late: {late}"
