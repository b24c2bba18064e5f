"""The public names. docs/python_api.md, which test_docs.py runs, uses them on real problems."""

import subprocess
import sys

import pytest
from cases import ROOT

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


def test_a_path_is_certified_for_the_whole_body_of_a_differential_drive():
    world = mcmp_ros.World.from_shapes([[0, 2], [0, 2]], [mcmp_ros.Box([0, 0], [2, 0.6])])
    path = [[1.0, 1.0], [1.05, 1.0]]
    assert mcmp_ros.certify_path(world, path, mcmp_ros.Settings()).holds
    steered = mcmp_ros.Settings().updated({"robot.drive": "differential", "robot.control_offset": 0.15})
    assert not mcmp_ros.certify_path(world, path, steered).holds
