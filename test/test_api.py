"""The public names. docs/python_api.md, which test_docs.py runs, uses them on real problems."""

import inspect
import subprocess
import sys
from operator import attrgetter

import pytest
from support.cases import ROOT

import mcmp_ros


def test_every_public_name_resolves_and_is_documented():
    page = (ROOT / "docs/python_api.md").read_text(encoding="utf-8")
    for name in mcmp_ros.__all__:
        assert getattr(mcmp_ros, name).__name__ == name
        assert getattr(mcmp_ros, name).__doc__
        assert f"`{name}" in page
    with pytest.raises(AttributeError, match="Planer"):
        _ = mcmp_ros.Planer


def test_importing_is_cheap_and_needs_no_ros():
    program = (
        "import sys, mcmp_ros\n"
        "assert not {'numpy', 'numba'} & sys.modules.keys()\n"
        "from mcmp_ros import *\n"
        "import mcmp_ros.cli.plan\n"
        "assert not {'rclpy', 'matplotlib'} & sys.modules.keys()\n"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_a_path_is_certified_for_the_whole_body_of_a_base():
    world = mcmp_ros.World.from_shapes([[0, 2], [0, 2]], [mcmp_ros.Box([0, 0], [2, 0.6])])
    path, disc = [[1.0, 1.0], [1.05, 1.0]], mcmp_ros.Settings().updated({"robot.model": "unicycle"})
    assert mcmp_ros.certify_path(world, path, disc).holds
    wide = disc.updated({"robot.footprint": [[0.1, 0.1], [-0.1, 0.1], [-0.1, -0.35], [0.1, -0.35]]})
    assert not mcmp_ros.certify_path(world, path, wide).holds


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("Box", "min max"),
        ("Circle", "center radius"),
        ("Polygon", "vertices"),
        ("Grid", "cells resolution origin"),
        ("World.from_grid", "grid unknown"),
        ("World.from_shapes", "bounds obstacles"),
        ("Planner", "settings"),
        ("Planner.plan", "self world query cancelled"),
        ("Query", "start goal velocity heading alpha seed goal_tolerance"),
        ("Lqg", "model"),
        ("certify", "world positions lqg radius alpha confidence seed"),
        ("certify_path", "world positions settings"),
        ("load_map", "path"),
        ("load_scenario", "path start goal changes"),
    ],
)
def test_a_released_call_keeps_its_arguments_and_needs_no_new_one(name, released):
    arguments, kept = (
        list(inspect.signature(attrgetter(name)(mcmp_ros)).parameters.values()),
        released.split(),
    )
    assert [argument.name for argument in arguments[: len(kept)]] == kept
    assert all(argument.default is not argument.empty for argument in arguments[len(kept) :])
