"""On a Python whose Numba is missing or cannot be imported. `.ci/install-routes` also types the advice."""

import re
import subprocess
import sys

import pytest
from support.cases import ROOT

HIDDEN = "import runpy, sys; sys.modules['numba'] = None\n"


def python(program):
    return subprocess.run([sys.executable, "-c", HIDDEN + program], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("module", ["mcmp_ros", "mcmp_ros.nodes.tracker"])
def test_a_program_says_what_the_manual_says_to_type(module):
    if "nodes" in module:
        pytest.importorskip("rclpy", reason="a node needs ROS 2")
    run = python(f"sys.argv[1:] = ['plan']; runpy.run_module({module!r}, None, '__main__', alter_sys=True)")
    commands = re.findall(r"^  (.+)$", run.stderr, re.MULTILINE)
    assert (run.returncode, len(commands)) == (2, 3), run.stderr
    assert "\n".join(commands) in (ROOT / "docs/install.md").read_text(encoding="utf-8")


def test_another_program_can_catch_the_error():
    run = python("try:\n from mcmp_ros import Planner\nexcept ImportError as error:\n print(error)")
    assert "pip install numba" in run.stdout


def test_the_launch_files_import_nothing_that_needs_it():
    source = "".join(path.read_text() for path in ROOT.glob("launch/*.py"))
    run = python("\n".join(re.findall(r"^ *((?:from|import) mcmp_ros.*)", source, re.MULTILINE)))
    assert (run.returncode, run.stderr) == (0, "")


def test_rosdep_does_not_ask_for_it():
    assert "python3-numba" not in (ROOT / "package.xml").read_text()
