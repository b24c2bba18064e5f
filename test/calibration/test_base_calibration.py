"""Calibration of a base with a heading, on recordings whose errors are known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.base_recordings import LOCALISER, PLAIN, WHEELS, wander
from support.recordings import topics_of, write_bag

from mcmp_ros import Box, Planner, Query, World
from mcmp_ros.calibration.calibrate import calibrate
from mcmp_ros.calibration.pose_fit import fit_base
from mcmp_ros.calibration.pose_likelihood import PoseSeries, Terms
from mcmp_ros.calibration.recording import Track
from mcmp_ros.calibration.replay import replay
from mcmp_ros.calibration.residuals import stretches_of
from mcmp_ros.calibration.response import Response
from mcmp_ros.calibration.result import setting_values
from mcmp_ros.calibration.screening import driving_samples
from mcmp_ros.calibration.widening import rare_reach
from mcmp_ros.cli.main import main
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.settings import Settings

UNICYCLE = Settings().updated({"robot.model": "unicycle"})
LONG = [[0.5, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.5, -0.2]]
STATES = ("robot.delay", "robot.lag", "noise.scale", "noise.slip", "noise.yaw_slip", "noise.turning")
LASTING = ("noise.bias", "noise.yaw_bias", "noise.offset")


def fitted(recording, settings=UNICYCLE):
    return fit_base(recording, settings.robot, *driving_samples(recording, settings)[:2])


def stretches(recording, settings=UNICYCLE):
    return stretches_of(recording, settings.robot, fitted(recording, settings).motion, overlap=0.5)


def says(result, words):
    return any(words in note for note in result.notes)


def test_the_response_is_a_delayed_exponential():
    times = np.linspace(0, 3, 31)
    commands = Track(np.array([0.5, 0.7, 2.0]), np.array([[1.0, 0, -2], [1.0, 0, -2], [0, 0, 0]]))

    def step_from(start):
        elapsed = np.maximum(times - start - 0.23, 0)
        return elapsed + 0.4 * np.expm1(-elapsed / 0.4)

    expected = np.diff(step_from(0.5) - step_from(2.0))[:, None] * [0.9, 0, -2.2]
    assert Response(0.23, 0.4, -0.1, 0.1).motions(commands, times) == pytest.approx(expected)


def test_the_likelihood_of_a_standing_base_is_that_of_the_dense_gaussian():
    random, count, dt = np.random.default_rng(0), 25, 0.1
    times, poses = dt * np.arange(count), random.normal(0, 1e-7, (count, 3))
    terms = Terms(0, 0, 0, 0, 1e-14, 2e-14, 3e-14, 4e-14, 5e-15, 6e-15, 7e-15, 8e-15, 0, 0.7, 1.3)
    apart, changes = np.abs(np.subtract.outer(times, times)), np.diff(np.eye(count), axis=0)
    expected = 0.0
    for axis, (walk, slip, white, bias) in enumerate(
        [(1e-14, 3e-14, 5e-15, 7e-15), (1e-14, 0, 5e-15, 7e-15), (2e-14, 4e-14, 6e-15, 8e-15)]
    ):
        covariance = changes @ (white * np.eye(count) + bias * np.exp(-apart / 1.3)) @ changes.T
        covariance += walk * dt * np.eye(count - 1) + slip * dt**2 * np.exp(-apart[1:, 1:] / 0.7)
        expected += multivariate_normal(cov=covariance).logpdf(changes @ poses[:, axis])
    series = PoseSeries(times, poses, times == 0, Track(times[:1], np.zeros((1, 3))))
    assert series.log_likelihood(terms) - 1.5 * (count - 1) * np.log(2 * np.pi) == pytest.approx(expected)


@pytest.mark.parametrize("holonomic", [False, True])
def test_every_error_is_recovered_with_ground_truth(holonomic):
    settings = Settings().updated({"robot.footprint": LONG}) if holonomic else UNICYCLE
    found = fitted(wander(**PLAIN, **WHEELS, **LOCALISER, holonomic=holonomic), settings).settings(0.1)
    known = {
        "robot.delay": 0.15, "robot.lag": 0.2, "noise.scale": 0.08, "noise.process": 1e-4,
        "noise.heading": 2e-4, "noise.slip": 0.02, "noise.yaw_slip": 0.04, "noise.slip_time": 1.5,
        "noise.turning": 4.0, "noise.measurement": 1e-5, "noise.measurement[yaw]": 1e-5,
        "noise.initial": 1e-4, "noise.initial[yaw]": 1e-4, "noise.bias": 0.03, "noise.yaw_bias": 0.02,
        "noise.bias_time": 3.0, "noise.offset": 0.05,
    }  # fmt: skip
    assert {name: each.estimate for name, each in found.items()} == pytest.approx(known, rel=0.2)


@pytest.mark.parametrize("has_truth", [True, False])
def test_errors_that_do_not_show_stay_at_zero(has_truth):
    recording = wander(**PLAIN, seconds=150)
    found = fitted(recording if has_truth else replace(recording, truth=None)).settings(0.1)
    assert [name for name in STATES + LASTING if found[name].value] == []
    assert found["noise.process"].estimate == pytest.approx(1e-4, rel=0.25)


def test_without_ground_truth_a_random_walk_is_not_taken_for_a_large_slow_bias():
    recording = replace(wander(**PLAIN, **WHEELS, **LOCALISER, seed=4), truth=None)
    assert 0.02 < fitted(recording).settings(0.1)["noise.bias"].estimate < 0.07  # Unbounded, it is 0.13.


def test_the_replay_touches_as_often_as_a_true_model_says_and_exposes_a_false_one():
    true = UNICYCLE.updated({
        "alpha": 0.3, "robot.footprint": LONG, "robot.delay": 0.15, "robot.lag": 0.2, "noise.process": 1e-4,
        "noise.heading": 2e-4, "noise.slip": 0.02, "noise.yaw_slip": 0.04, "noise.slip_time": 1.5,
        "noise.turning": 4.0, "noise.measurement": np.eye(3) * 1e-5, "noise.initial": np.eye(3) * 1e-4,
    })  # fmt: skip
    recorded = stretches(wander(**PLAIN, **WHEELS | {"scale": 0.0}))
    result = replay(recorded, true)
    assert 0.12 < result.touched.mean() < 0.5
    assert result.observed.mean(axis=0) == pytest.approx(result.predicted.mean(axis=0), rel=0.25)
    assert result.independent_share == pytest.approx(0.5, abs=0.02)
    for omitted in ({"robot.delay": 0.0, "robot.lag": 0.0}, {"noise.slip": 0.0, "noise.yaw_slip": 0.0}):
        false = replay(recorded[::4], true.updated(omitted))
        assert (false.touched | false.stopped).mean() > 0.7


def test_stalls_widen_the_fit_until_it_holds_on_another_recording():
    stalling = {"process": 1e-5, "heading": 1e-4, "white": 0.003, "yaw_white": 0.005, "stalls": 0.03}
    seen, unseen = wander(**stalling, seconds=200), stretches(wander(**stalling, seconds=200, seed=1))
    result = calibrate(seen, UNICYCLE)
    assert result.replay.touches_before > result.replay.touches == 0
    assert not result.problem

    def touches(values):
        return replay(unseen, UNICYCLE.updated(values)).touched.sum()

    assert touches(result.values()) <= 1 < touches(setting_values(fitted(seen).settings(0.1)))


def test_the_tail_is_extrapolated_without_bias():
    samples = np.random.default_rng(0).exponential(size=(400, 60))
    assert np.mean([rare_reach(row, 0.005) for row in samples]) == pytest.approx(-np.log(0.005), rel=0.04)


def test_only_ground_truth_lowers_the_errors_that_the_user_gave():
    given = {"noise.bias": 0.05, "noise.yaw_bias": 0.03, "noise.offset": 0.02, "noise.scale": 0.02}
    settings, recording = UNICYCLE.updated(given), wander(**PLAIN, seconds=70)
    blind = calibrate(replace(recording, truth=None), settings)
    assert given.items() <= blind.values().items()
    assert says(blind, "Without ground truth") and says(blind, "Kept your")
    seeing = calibrate(recording, settings)
    assert not any(seeing.values()[name] for name in given)
    assert not says(seeing, "Without ground truth")


def test_wheels_beyond_the_model_are_refused_with_their_cause():
    with pytest.raises(InvalidInput, match=r"50% of the commanded speed.*wheel radius"):
        calibrate(wander(**PLAIN, scale=-0.5, seconds=70), UNICYCLE)
    with pytest.raises(InvalidInput, match=r"robot\.delay.*Raise robot\.dt"):
        calibrate(wander(**PLAIN, delay=0.8, seconds=70), UNICYCLE.updated({"robot.dt": 0.05}))


def test_a_heading_beyond_the_linear_range_is_a_problem():
    result = calibrate(wander(**PLAIN | {"heading": 0.1}, seconds=70), UNICYCLE)
    assert "heading would be uncertain" in result.problem


def calibrated_by_command(tmp_path, capsys, *changes):
    pytest.importorskip("rosbags")
    bag = write_bag(tmp_path / "bag", topics_of(wander(**PLAIN, **WHEELS, seconds=80)))
    output = tmp_path / "robot.yaml"
    words = [word for change in ("robot.model=unicycle", *changes) for word in ("--set", change)]
    status = main(["calibrate", str(bag), *words, "-o", str(output), "--json"])
    return status, json.loads(capsys.readouterr().out), output


def test_the_written_file_plans(tmp_path, capsys):
    status, document, output = calibrated_by_command(tmp_path, capsys)
    assert (status, document["status"]) == (0, "ok")
    assert document["replay"]["stretches"] == 8
    assert "RMS tracking error" in output.read_text()
    settings = load_parameters(output)[0]
    assert settings.robot.delay + settings.robot.lag == pytest.approx(0.35, abs=0.03)
    assert settings.noise.measurement == tuple(document["values"]["noise.measurement"])
    world = World.from_shapes([[0, 4], [0, 3]], [Box([1.9, -1], [2.1, 0.8])])
    assert Planner(settings).plan(world, Query([0.8, 1.8, 0], [3.2, 1.8])).certificate.holds


def test_settings_that_the_planner_would_refuse_fail_the_command(tmp_path, capsys):
    status, document, output = calibrated_by_command(tmp_path, capsys, "robot.max_turn_rate=0.1")
    assert (status, document["status"]) == (1, "failed_check")
    assert "robot.max_turn_rate of" in document["message"]
    assert "NOT READY FOR USE" in output.read_text()
