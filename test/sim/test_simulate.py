import json

import numpy as np
import pytest
from PIL import Image
from scipy.stats import binomtest
from support.rooms import GOAL, PILLAR, START, WALL, room

from mcmp_ros.cli.main import main
from mcmp_ros.cli.simulate_summary import _verdict
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.settings import Settings
from mcmp_ros.sim.campaign import Campaign, Outcome
from mcmp_ros.world.world import World

SLALOM = World.from_grid(room((2.0, 0.0, 2.2, 2.2), (3.8, 1.8, 4.0, 4.0)))
FAST = {"robot.speed": 1.0, "robot.dt": 0.2}
SCENARIO = """
world: {bounds: [[0, 3], [0, 2]], obstacles: [{circle: {center: [1.5, 1], radius: 0.3}}]}
robot: {speed: 1.0}
mission: {switch_gain: 0.0}
start: [0.3, 1]
goal: [2.7, 1]
"""


def case(world, changes):
    return Scenario(world, Settings().updated(FAST | changes), np.array(START), np.array(GOAL))


@pytest.mark.parametrize(
    "changes", [{}, {"robot.model": "unicycle", "noise.bias": 0.04}], ids=["holonomic", "biased"]
)
def test_missions_collide_about_as_often_as_they_spend(changes):
    eager = {"alpha": 0.2, "mission.switch_gain": 0.01}  # No search is made for a gain that cannot be had.
    outcome = Campaign(case(SLALOM, changes | eager), 100).run(processes=1)
    assert outcome.arrivals + outcome.collisions + outcome.unfinished == 100 and outcome.replans > 200
    assert outcome.unfinished <= 5 and 0.1 < outcome.risk_spent / 100 < 0.2
    assert outcome.collisions > 3 and outcome.interval(0.99)[0] < outcome.risk_spent / 100


def test_the_budget_holds_when_the_map_changes():
    scenario = case(World.from_grid(room()), {"alpha": 0.2})
    outcome = Campaign(scenario, 50, changes=[(0.3, World.from_grid(room(PILLAR)))]).run(processes=1)
    assert outcome.switches >= 50 and outcome.arrivals > 35 and outcome.interval(0.99)[0] < 0.2


def test_a_fresh_alpha_for_each_replan_is_spent_again_and_again():
    gates = [
        (x, 0.0, x + 0.1, 2.1) if i % 2 else (x, 1.9, x + 0.1, 4.0)
        for i, x in enumerate((1.7, 2.5, 3.3, 4.1))
    ]
    scenario = case(World.from_grid(room(*gates)), {"alpha": 0.2})
    naive, budgeted = (Campaign(scenario, 5, naive=naive).run(processes=1) for naive in (True, False))
    assert naive.switches >= 15 and budgeted.risk_spent / 5 <= 0.2 < naive.risk_spent / 5


@pytest.mark.parametrize(
    ("collisions", "unfinished", "verdict"),
    [(4, 0, "consistent with α"), (1, 400, "400 gave up, so that does not confirm α"), (60, 5, "above α")],
)
def test_a_rate_is_consistent_with_alpha_only_if_no_mission_gave_up(collisions, unfinished, verdict):
    said = _verdict(
        Outcome(600, collisions, 600 - collisions - unfinished, unfinished), 0.0066, "collided", "α"
    )
    assert verdict in said and ("consistent" in said) == (unfinished == 0)


def test_a_track_runs_until_the_robot_is_at_rest():
    """The mission gives up at full speed, and the base needs 8 cm to brake."""
    slow = {"robot.speed": 0.5, "robot.dt": 0.1, "robot.max_acceleration": 1.5, "mission.retry_time": 0.0}
    scenario = case(World.from_grid(room()), slow)
    outcome = Campaign(scenario, 1, changes=[(1.5, World.from_grid(room(WALL)))]).run(processes=1)
    assert outcome.unfinished == 1 and outcome.gave_up_with == {"no_path": 1}
    assert np.array_equal(*outcome.tracks[0][-2:])


def test_the_outcome_does_not_depend_on_the_number_of_processes():
    campaign = Campaign(case(SLALOM, {"alpha": 0.2}), 30)
    one, two = campaign.run(processes=1), campaign.run(processes=2)
    assert (one.episodes, one.collisions, one.distance) == (30, two.collisions, two.distance)


@pytest.mark.parametrize("collisions", [0, 7, 50])
def test_the_interval_is_clopper_pearsons(collisions):
    exact = binomtest(collisions, 50).proportion_ci(0.95)
    assert Outcome(50, collisions).interval() == pytest.approx((exact.low, exact.high))


@pytest.mark.parametrize(
    "extra", [[], ["--set", "robot.model=double_integrator", "--set", "noise.process=1e-5"]]
)
def test_the_command_reports_and_draws(tmp_path, capsys, extra):
    (tmp_path / "s.yaml").write_text(SCENARIO)
    words = [
        "simulate",
        str(tmp_path / "s.yaml"),
        "--episodes",
        "5",
        "--json",
        "--plot",
        str(tmp_path / "p.png"),
    ]
    assert main([*words, *extra]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["episodes"] == result["arrivals"] + result["collisions"] == 5 and result["replans"] >= 5
    assert Image.open(tmp_path / "p.png").width > 600


@pytest.mark.parametrize(
    ("extra", "code", "status"),
    [(["--episodes", "0"], 2, "invalid_input"), (["--goal", "1.5", "1"], 1, "goal_occupied")],
)
def test_the_command_names_failures(tmp_path, capsys, extra, code, status):
    (tmp_path / "s.yaml").write_text(SCENARIO)
    assert main(["simulate", str(tmp_path / "s.yaml"), "--json", *extra]) == code
    assert json.loads(capsys.readouterr().out)["status"] == status
