"""Scenarios, references and checks that several test files share."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import brute_force

from mcmp_ros.files.scenario import load_scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Lqg

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "test/data"
SHARED = ROOT.parent / "shared"


def shared(relative):
    if not (SHARED / relative).exists():
        pytest.skip(f"{relative} is in the shared material, which is not beside this checkout")
    return SHARED / relative


def scenario(name):
    own = ROOT / "scenarios" / f"{name}.yaml"
    return load_scenario(own if own.exists() else shared(f"scenarios/{name}.yaml"))


def reference_file(name):
    """The one on a Nav2 map is in the shared material, with that map."""
    own = DATA / "reference" / f"{name}.json"
    return own if own.exists() else shared(f"reference/{name}.json")


def reference(name):
    """The scenario, its controller, the path, and the brute-force probability with its standard error."""
    content = json.loads(reference_file(name).read_text())
    case = scenario(Path(content["scenario"]).stem)
    truth = content["brute_force"]
    positions = np.array(content["trajectory"]["positions"])
    return (
        case,
        controller(case.settings, case.world),
        positions,
        truth["collision_probability"],
        truth["standard_error"],
    )


def controller(settings, world):
    return Lqg(LinearModel.from_settings(settings, world.dimension))


def planned(case, changes=()):
    return Planner(case.settings.updated(dict(changes))).plan(case.world, Query(case.start, case.goal))


def assert_confirmed(world, settings, positions, certificate, count=20_000, model=None):
    """The plain simulation agrees with the estimate, and does not contradict the bound."""
    model = model or brute_force.integrator(settings, world.dimension)
    rate, error = brute_force.collision_rate(world, model, positions, settings.robot.planning_radius, count)
    expected = certificate.collision_probability
    error = max(error, np.sqrt(expected * (1 - expected) / count))
    assert abs(rate - expected) <= 4 * np.hypot(error, certificate.standard_error) + 1e-12
    assert rate - 3.5 * error <= certificate.upper_bound
