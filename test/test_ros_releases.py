"""Releases of ROS, middlewares and processors other than those that the tests run on."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from packaging.requirements import Requirement
from support.cases import ROOT
from support.examples import blocks_of, commands_in, read


@pytest.mark.parametrize("node", ["planner", "tracker", "navigation"])
def test_on_humble_a_node_says_in_one_line_what_it_needs(node):
    words, environment = (
        [sys.executable, "-m", f"mcmp_ros.nodes.{node}"],
        os.environ | {"ROS_DISTRO": "humble"},
    )
    run = subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True)
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2 and "Jazzy or later" in line and "Humble" in line


def test_the_manual_keeps_whichever_numpy_the_system_has():
    (command,) = re.findall(r"^~/mcmp_venv/bin/pip install (.+)$", read("docs/install.md"), re.MULTILINE)
    script = f'python3() {{ "$0" "$@"; }}; printf "%s\\n" {command}'
    asked = subprocess.run(["sh", "-c", script, sys.executable], capture_output=True, text=True, check=True)
    (numpy,) = (each for each in map(Requirement, asked.stdout.splitlines()) if each.name == "numpy")
    assert str(numpy.specifier) == f"=={np.__version__}"


@pytest.mark.parametrize(("machine", "advice"), [("x86_64", "pip install"), ("aarch64", "no wheels")])
def test_the_demo_offers_wheels_only_where_there_are_some(machine, advice):
    advice = advice if sys.version_info < (3, 14) else "no wheels"
    code = f"import platform, sys; sys.modules['rclpy'] = None; platform.machine = lambda: {machine!r}\n"
    code += "from mcmp_ros.cli.main import program; program()"
    run = subprocess.run([sys.executable, "-c", code, "demo"], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 2 and advice in run.stderr


def test_no_dask_process_of_the_manual_serves_metrics_beyond_loopback():
    commands = [words for block in blocks_of("docs/campaigns.md") for words in commands_in(block)]
    addresses = [words[words.index("--dashboard-address") + 1] for words in commands if words[0] == "dask"]
    assert addresses == ["127.0.0.1:0"] * 2


@pytest.mark.parametrize(("sent", "received"), [(150, 150), (20, 100), (900, 200)])
def test_a_message_that_is_dated_when_taken_counts_from_when_it_was_sent(sent, received):
    pytest.importorskip("rclpy", reason="The inbox needs ROS 2.")
    from mcmp_ros.nodes.runtime.inbox import as_received

    assert (
        as_received({"source_timestamp": sent, "received_timestamp": 200}, 100)["received_timestamp"]
        == received
    )
