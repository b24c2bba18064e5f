"""The campaign, on a few missions: `Navigator` drives, and Gazebo's contact sensor judges."""

import subprocess
import sys
from pathlib import Path

from benchmarks.gazebo.trips import Outcome


def campaign(folder, *options):
    command = [sys.executable, "-m", "benchmarks.gazebo.campaign", "--output", folder, *options]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)
    lines = (folder / "gazebo_known.jsonl").read_text().splitlines()
    return result, [Outcome.from_json(line) for line in lines]


def test_the_rectangle_passes_doors_that_it_only_fits_lengthwise(tmp_path):
    result, outcomes = campaign(tmp_path, "--missions", "3", "--alpha", "0.02")
    assert result.returncode == 0
    assert [(outcome.ending, outcome.contact) for outcome in outcomes] == [("arrived", False)] * 3


def test_a_body_that_is_declared_too_small_fails_the_campaign(tmp_path):
    result, outcomes = campaign(tmp_path, "--missions", "4", "--shrink", "0.16")
    assert result.returncode == 1 and "ABOVE ALPHA" in result.stdout
    assert sum(outcome.contact for outcome in outcomes) >= 3
