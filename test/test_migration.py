"""Settings that earlier releases stored mean today's robots."""

import json

import numpy as np
import pytest
from support.cases import ROOT

from mcmp_ros import InvalidInput, Planner, Query, Settings, World
from mcmp_ros.cli.main import main

UNICYCLE = Settings().updated({"robot.model": "unicycle"})
DOUBLE = {
    "robot.model": "double_integrator",
    "noise.process": np.diag([1e-4, 2e-4, 4e-4, 1e-4]),
    "noise.measurement": np.diag([1e-5, 2e-5, 1.0, 1.0]),
    "noise.initial": np.diag([3e-4, 4e-4, 1.0, 1.0]),
    "tracking.state_weight": np.diag([3.0, 4.0, 0.0, 0.0]),
    "tracking.final_weight": np.diag([5.0, 6.0, 0.0, 0.0]),
}


@pytest.mark.parametrize("offset", [0.1, 0, -3, "far"])
def test_a_differential_drive_is_a_unicycle_whatever_its_control_offset(offset):
    assert Settings().updated({"robot.drive": "differential", "robot.control_offset": offset}) == UNICYCLE


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator", "unicycle"])
def test_a_holonomic_drive_was_the_default_and_changes_no_model(model):
    plain = {"robot.model": model}
    assert Settings().updated(plain | {"robot.drive": "holonomic"}) == Settings().updated(plain)


@pytest.mark.parametrize("drive", ["ackermann", "Differential", 1, None, ["differential"]])
def test_a_bad_drive_is_named(drive):
    with pytest.raises(InvalidInput, match=r"robot\.drive must be one of holonomic, differential"):
        Settings().updated({"robot.drive": drive})


def test_a_single_integrator_with_a_setting_of_a_base_is_a_base():
    lagging = {"robot.model": "single_integrator", "robot.lag": 0.1}
    assert Settings().updated(lagging).robot.model == "omnidirectional"
    assert Settings().updated(lagging | {"robot.drive": "differential"}).robot.model == "unicycle"


@pytest.mark.parametrize(("drive", "model"), [("differential", "unicycle"), ("holonomic", "omnidirectional")])
def test_a_double_integrator_keeps_its_positions_matrices_as_a_base(drive, model):
    base = Settings().updated(DOUBLE | {"robot.drive": drive}).as_base()
    assert base.robot.model == model and base.as_base() == base == Settings().updated(base.values())
    for name in DOUBLE.keys() - {"robot.model"}:
        assert base.values()[name] == tuple(DOUBLE[name][:2, :2].ravel())
    assert (
        Planner(base).plan(World.from_shapes([[0, 3], [0, 2]], []), Query((1, 1), (2, 1))).certificate.holds
    )


@pytest.mark.parametrize(
    ("process", "worst"),
    [
        (3e-4, 3e-4),
        (DOUBLE["noise.process"], 4e-4),
        (np.kron([[0, 0], [0, 1]], [[2e-4, 1e-4], [1e-4, 2e-4]]), 3e-4),
        (np.diag([1e-4, 1e-4, 0, 0]), 0.0),
    ],
)
def test_the_noise_on_a_velocity_is_a_slip_that_grows_as_fast(process, worst):
    noise = Settings().updated(DOUBLE | {"noise.process": process, "noise.slip_time": 3.0}).as_base().noise
    moment = 1e-4
    gained = noise.slip**2 * -np.expm1(-2 * moment / noise.slip_time)
    assert gained == pytest.approx(worst * moment, rel=1e-3)


def test_the_command_line_takes_the_retired_keys(capsys):
    def plan(*changes):
        words = [word for change in changes for word in ("--set", change)]
        assert main(["plan", str(ROOT / "scenarios/thin_wall.yaml"), "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)["trajectory"]

    assert plan("robot.drive=differential", "robot.control_offset=0.2") == plan("robot.model=unicycle")
