"""`mcmp settings`, on small Nav2 files of the kinds that are easily misread."""

import json
import subprocess
import sys

import pytest
from support.cases import ROOT

from mcmp_ros.cli.main import main

CASES = ROOT / "test/data/nav2_cases"


def outcome(capsys, *words):
    status = main(["settings", *map(str, words), "--json"])
    document = json.loads(capsys.readouterr().out)
    assert (status, document["status"]) in ((0, "ok"), (2, "invalid_input"))
    return document


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("no_limits", {"max_speed": 0.5, "max_turn_rate": 0.6, "max_acceleration": 2.5}),
        ("omni_slow_reverse", {"model": "unicycle", "max_speed": 0.5, "reverse": False}),
        ("repeated_key", {"max_speed": 0.5, "max_acceleration": 1.0}),
        ("round_robot", {"radius": 0.23, "speed": 0.485}),
        ("heavy_robot", {"max_speed": 1.0, "max_acceleration": 0.5}),
    ],
)
def test_a_file_is_read_as_nav2_reads_it(capsys, name, expected):
    document = outcome(capsys, CASES / f"{name}.yaml")
    assert {key: document["settings"][f"robot.{key}"] for key in expected} == expected
    assert document["sensors"]["front"]["topic"] == "/scan" and "robot.delay" in document["learnt"]


def test_a_car_is_refused(capsys):
    document = outcome(capsys, CASES / "car.yaml")
    assert document["status"] == "invalid_input" and "This is a car" in document["message"]


def test_sonars_and_padding_are_kept_once_the_owners_layer_is_given_up(capsys, tmp_path):
    refusal = outcome(capsys, CASES / "silent_layers.yaml")
    assert refusal["status"] == "invalid_input" and "my_robot::CliffLayer" in refusal["message"]
    (tmp_path / "own.yaml").write_text(refusal["message"].splitlines()[-1])
    document = outcome(capsys, CASES / "silent_layers.yaml", "--mcmp-params", tmp_path / "own.yaml")
    assert [each["data_type"] for each in document["sensors"].values()] == ["LaserScan", "Range", "Range"]
    assert max(document["settings"]["robot.footprint"]) == 0.45 and "cliff" in document["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("robot.raduis: 0.3", "robot.radius"),
        ("robot.footprint: '[[0, 0], [1, 1], [1, 0], [0, 1]]'", "robot.footprint"),
        ("sensors.a.data_type: Image", "sensors.a.data_type"),
    ],
)
def test_what_the_nodes_would_refuse_is_refused(capsys, tmp_path, keys, complaint):
    (tmp_path / "own.yaml").write_text(f"/**: {{ros__parameters: {{{keys}}}}}")
    document = outcome(capsys, tmp_path / "own.yaml")
    assert document["status"] == "invalid_input" and complaint in document["message"]


def test_a_file_of_ours_is_shown_without_ros():
    code = "import sys; sys.modules['rclpy'] = None; from mcmp_ros.cli.main import program; program()"
    words = [sys.executable, "-c", code, "settings", "config/turtlebot3_amcl.yaml"]
    shown = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "robot.model = unicycle" in shown and "Learnt while driving" in shown
