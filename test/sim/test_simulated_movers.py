"""Movers in scenarios, and in `mcmp simulate`."""

import json
import math

import numpy as np
import pytest
from PIL import Image

from mcmp_ros.cli.main import main
from mcmp_ros.cli.plot_movers import MOVER
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.scenario import load_scenario
from mcmp_ros.files.tracks import Walk
from mcmp_ros.settings import MoverSettings, Settings
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.crowd import Crowd
from mcmp_ros.sim.outcome import Outcome
from mcmp_ros.sim.trip_logger import TripLogger

CROSSING = "movers: [waypoints: [[0, 2.2, -0.6], [3.2, 2.2, 2.6]]]"
EXACT = MoverSettings(noise=0.0, radius=0.25)


def scenario_file(folder, world=CROSSING, bounds="[[0, 4], [0, 2]]"):
    (folder / "hall.yaml").write_text(
        f"world: {{bounds: {bounds}, {world}}}\nstart: [1, 1, 0]\ngoal: [3, 1]\nplanner: {{samples: 100}}\n"
        "robot: {model: unicycle, speed: 0.8, max_acceleration: 3}\nmovers: {alpha: 0.05, radius: 0.25}\n"
        "noise: {process: 2e-5, heading: 1e-4, measurement: 1e-5, initial: 1e-4}"
    )
    return str(folder / "hall.yaml")


def walk(*rows):
    times, x, y = np.array(rows, float).T
    return Walk(times, x + 1j * y)


@pytest.mark.parametrize(
    ("world", "words"),
    [
        ("movers: {waypoints: []}", "world.movers must be a list"),
        ("movers: [[[0, 1, 1], [1, 2, 1]]]", "mover 1 of world.movers: Expected `waypoints"),
        ("movers: [waypoint: [[0, 1, 1], [1, 2, 1]]]", "Did you mean 'waypoints'"),
        ("movers: [waypoints: [[1, 1], [2, 1]]]", "as [time, x, y]"),
        ("movers: [waypoints: [[0, 1, 1]]]", "two or more waypoints"),
        ("movers: [waypoints: [[1, 1, 1], [1, 2, 1]]]", "rising times"),
        ("movers: [waypoints: [[0, 1, 1], [1, 900, 1]]]", "over 100 m/s"),
        ("tracks: [a, b]", "must be the path of a track file"),
        ("tracks: absent.csv", "absent.csv: Cannot read"),
        ("tracks: far.csv", "No track enters the world"),
    ],
)
def test_bad_movers_are_refused_with_the_cause(tmp_path, world, words):
    (tmp_path / "far.csv").write_text("t,id,x,y\n0,a,50,0\n1,a,51,0")
    with pytest.raises(InvalidInput) as raised:
        load_scenario(scenario_file(tmp_path, world))
    assert words in str(raised.value)


def test_a_report_knows_only_the_past_and_rays_stop_at_the_nearest():
    crowd = Crowd([walk((1, 0, 0), (2, 1, 0), (3, 1, 1)), walk((0, 3, 0), (9, 3, 0))], EXACT)
    rng = np.random.default_rng(0)
    assert [len(crowd.detections(time, rng)) for time in (0.5, 2.0, 3.5)] == [1, 2, 1]
    assert [crowd.detections(time, rng)[0].velocity for time in (1, 2, 2.2)] == pytest.approx(
        [1, 1, 0.5 + 0.5j]
    )
    ranges = crowd.ranges(np.array([-1.0, 0.0, math.pi / 2]), np.array([-math.pi / 2, 0, math.pi / 2]), 2.0)
    assert ranges == pytest.approx([1.75, math.inf, math.inf])
    assert crowd.ranges(np.array([3.1, 0.0, 0.0]), np.arange(6.0), 2.0).max() == 0


@pytest.mark.parametrize(
    ("x", "rates", "expected"),
    [
        (0.7, (0.5, 0), (0.54, False)),
        (0.7, (0, 1), (0.54, False)),
        (0.7, (0, 0), (None, True)),
        (0.8, (1, 0), (None, False)),
    ],
)
def test_a_contact_between_two_steps_counts_by_the_outline_and_the_motion(x, rates, expected):
    outline = [[0.5, 0.1], [-0.1, 0.1], [-0.1, -0.1], [0.5, -0.1]]
    robot = Settings().updated({"robot.footprint": outline, "robot.dt": 0.5}).robot
    crowd = Crowd([walk((0.5, x, -0.4), (0.7, x, 0.4))], EXACT)
    assert crowd.touches(robot, np.zeros((3, 3)), np.tile(rates, (3, 1))) == pytest.approx(expected)


def test_each_trip_has_the_tracks_from_another_moment(tmp_path):
    (tmp_path / "street.csv").write_text(
        "t,id,x,y\n" + "\n".join(f"{500 + t},a,{t / 25},0" for t in range(101))
    )
    scenario = load_scenario(scenario_file(tmp_path, "tracks: street.csv"))
    moments = [
        25 * Crowd.of(scenario, np.random.default_rng(seed)).places_at(0.0).real.item() for seed in range(200)
    ]
    assert min(moments) < 5 and 90 < max(moments) <= 95 and len(set(moments)) == 200


def simulated(capsys, path, *words):
    assert main(["simulate", path, "--json", *map(str, words)]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_robot_that_ignores_a_mover_hits_it_and_that_is_counted_apart(tmp_path, capsys):
    path, report = scenario_file(tmp_path), tmp_path / "report.html"
    result = simulated(capsys, path, "--episodes", 1, "--set", "movers.alpha=0", "--report", report)
    (contact,) = result["movers"]["contacts"]
    assert (result["collisions"], result["arrivals"], result["movers"]["contact_rate"]) == (0, 1, 1.0)
    assert math.dist(contact["position"], (2.2, contact["time"] - 0.6)) == pytest.approx(0.45, abs=0.04)
    assert "Set movers.alpha" in result["message"] and "Contacts with movers" in report.read_text()


def test_a_robot_that_is_told_of_it_does_not_and_the_animation_shows_it(tmp_path, capsys):
    result = simulated(capsys, scenario_file(tmp_path), "--replay", 0, "--plot", tmp_path / "trip.gif")
    assert result["arrivals"] == 1 and not result["movers"]["contacts"]
    assert 0 < result["movers"]["mean_risk_spent"] < 0.05 and result["movers"]["mean_trip_time"] > 3.2
    with Image.open(tmp_path / "trip.gif") as animation:
        heights = []
        for frame in (5, 10):
            animation.seek(frame)
            misses = np.abs(np.array(animation.convert("RGB"), int) - list(bytes.fromhex(MOVER[1:]))).sum(
                axis=2
            )
            heights.append(np.nonzero(misses < 12)[0].min())
    assert heights[1] < heights[0] - 100


def test_with_a_lidar_it_is_seen_and_not_told_and_watching_changes_nothing(tmp_path):
    scenario = load_scenario(scenario_file(tmp_path), changes={"lidar.range": 3.0, "lidar.beams": 180})
    campaign, logger = Campaign(scenario, 1), TripLogger(scenario.settings)
    episode, outcome = campaign.replay(0, logger), campaign.run()
    assert episode.arrived and not episode.meetings.contact
    assert np.array_equal(outcome.tracks[0], episode.track)
    assert Outcome.from_document(outcome.document()).mover_risk_spent == episode.meetings.spent > 0
    centres, _ = logger.log.predictions.at(1.0, None)
    assert abs(centres[0, 0] - (2.2 + 0.4j)) < 0.2
    blind = Campaign(load_scenario(scenario_file(tmp_path), changes={"lidar.range": 1.2}), 1)
    blind.replay(0, logger := TripLogger(blind.scenario.settings))
    assert len(logger.log.predictions.at(0.1, None)[0]) == 0


@pytest.mark.parametrize(
    ("words", "complaint"),
    [("--plot a.gif", "--replay 0"), ("--tracks hall.yaml.csv -o hall.yaml.csv", "overwrite an input")],
)
def test_a_bad_command_is_refused_at_once(tmp_path, monkeypatch, capsys, words, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hall.yaml.csv").write_text("t,id,x,y\n0,a,1,0\n1,a,2,0")
    assert main(["simulate", scenario_file(tmp_path), *words.split()]) == 2
    assert complaint in capsys.readouterr().err
