import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.cases import ROOT
from support.recordings import EPOCH, drive, topics_of, write_bag

from mcmp_ros.calibration.bag import read_bag
from mcmp_ros.calibration.calibrate import calibrate
from mcmp_ros.calibration.recording import Track
from mcmp_ros.cli.main import main
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nav2.parameters import TRACKER, translate
from mcmp_ros.settings import Settings

UNICYCLE = Settings().updated({"robot.model": "unicycle"})
# What `drive` simulates by default. Odometry is at 50 Hz, and the tracker reads it every 0.1 s.
KNOWN = {"noise.process": 4e-4, "noise.measurement": 0.02**2 * 0.1, "noise.initial": 0.02**2}


def blind(recording):
    return replace(recording, truth=None)


def says(result, words):
    return any(words in note for note in result.notes)


def drift_in_a_second(result):
    """Its variance on each axis, which an omnidirectional base's random walk and its slip share."""
    noise = Settings().updated(result.values()).noise
    time = noise.slip_time
    return noise.process + 2 * noise.slip**2 * time * (1 + time * np.expm1(-1 / time))


def assert_recovers(result, known, tolerance=0.2):
    for name, value in known.items():
        assert result.noise[name].estimate == pytest.approx(value, rel=tolerance), name
        assert result.noise[name].value >= value, name


@pytest.mark.parametrize(("offset", "settings"), [(0.0, Settings()), (0.15, UNICYCLE)])
def test_white_noise_is_recovered_without_ground_truth(offset, settings):
    result = calibrate(blind(drive(offset=offset, seconds=200)), settings)
    assert_recovers(result, KNOWN)
    assert all(result.noise[name].value < 1.8 * value for name, value in KNOWN.items())
    assert result.lag == 0
    assert result.noise["noise.bias"].value == 0 and not result.problem
    assert says(result, "Without ground truth")


def test_bias_and_lag_are_recovered_with_ground_truth():
    result = calibrate(drive(offset=0.15, bias=0.04, lag=0.14, seconds=200), UNICYCLE)
    assert_recovers(result, {**KNOWN, "noise.bias": 0.04})
    assert result.noise["noise.bias_time"].estimate == pytest.approx(3.0, rel=0.35)
    assert result.lag == pytest.approx(0.14, abs=0.02)
    assert result.values()["robot.delay"] + result.values()["robot.lag"] == pytest.approx(0.14, abs=0.02)


def test_a_quick_bias_shows_without_ground_truth_but_never_lowers_a_given_one():
    recording = blind(drive(bias=0.05, bias_time=1.0, seconds=100))
    found = calibrate(recording, Settings())
    assert found.noise["noise.bias"].estimate == pytest.approx(0.05, rel=0.25)
    assert says(found, "may be too small")
    assert calibrate(recording, Settings().updated({"noise.bias": 0.2})).values()["noise.bias"] == 0.2


def test_a_fixed_offset_from_the_truth_is_covered():
    recording = drive(seconds=40)
    shifted = Track(recording.truth.times, recording.truth.values + np.array([0.1, 0, 0]))
    result = calibrate(replace(recording, truth=shifted), Settings())
    assert result.noise["noise.offset"].value >= 0.099
    assert says(result, "is short")


def test_standing_still_does_not_dilute_the_process_noise():
    result = calibrate(drive(rests=True, seconds=160), Settings())
    assert result.driving_time == pytest.approx(80, abs=3)
    assert result.noise["noise.process"].estimate == pytest.approx(KNOWN["noise.process"], rel=0.2)
    assert drift_in_a_second(result) >= KNOWN["noise.process"]
    assert_recovers(result, {name: KNOWN[name] for name in ("noise.measurement", "noise.initial")})


def test_slow_odometry_carries_less_information():
    result = calibrate(drive(odometry_every=10, seconds=120), Settings())
    assert_recovers(result, {"noise.measurement": 0.02**2 * 0.2, "noise.initial": 0.02**2})
    assert says(result, "less often than robot.dt")


@pytest.mark.parametrize(
    ("shape", "turns", "worst"), [(((1, 0), (1, 0)), False, 8e-4), (((0, 0), (0, 1)), True, 4e-4)]
)
def test_the_worst_direction_is_covered(shape, turns, worst):
    result = calibrate(drive(shape=shape, shape_turns=turns, seconds=100), Settings())
    assert result.noise["noise.process"].high < 0.6 * worst
    assert drift_in_a_second(result) >= worst


def test_a_steady_drift_is_covered_as_the_wheels_scale():
    result = calibrate(drive(process=0.0, gain=0.9, seconds=60), Settings())
    assert result.noise["noise.scale"].value == pytest.approx(0.1, abs=0.005)
    assert says(result, "90% of the commanded speed")


def test_a_jump_and_a_wrong_drive_are_reported():
    recording = drive(offset=0.15, seconds=40)
    recording.odometry.values[1000, 0] += 0.5
    result = calibrate(recording, Settings())
    assert says(result, "not Gaussian")
    assert says(result, "set robot.model: unicycle")
    assert says(calibrate(drive(seconds=40), UNICYCLE), "Is it omnidirectional?")


@pytest.mark.parametrize("has_truth", [True, False])
def test_being_carried_once_does_not_set_the_noise(has_truth):
    recording = drive(seconds=150)
    for track in (recording.odometry, recording.truth):
        track.values[3002:, 0] += 3.0
    result = calibrate(recording if has_truth else blind(recording), Settings())
    assert_recovers(result, KNOWN)
    assert result.lag == 0
    assert says(result, "Left out 1 leap of")


def test_unusable_recordings_are_refused():
    recording = drive(seconds=30)
    idle = replace(recording, commands=Track(recording.commands.times, 0 * recording.commands.values))
    for short in (drive(seconds=5), idle):
        with pytest.raises(InvalidInput, match="Record a few minutes"):
            calibrate(short, Settings())


def test_either_integrator_is_fitted_as_an_omnidirectional_base():
    models = ("single_integrator", "double_integrator", "omnidirectional")
    single, double, base = (
        calibrate(drive(seconds=30), Settings().updated({"robot.model": m})) for m in models
    )
    assert single == base and double.values() == base.values()


@pytest.fixture
def bag(tmp_path):
    pytest.importorskip("rosbags", reason="reading bags takes the extra `calibrate`")
    return lambda topics, **options: write_bag(tmp_path / "my bag é", topics, **options)


@pytest.mark.parametrize(
    ("storage", "twist", "truth"), [("sqlite3", "Twist", "Odometry"), ("mcap", "TwistStamped", "PoseStamped")]
)
def test_command_fits_a_bag_and_keeps_the_other_parameters(bag, tmp_path, capsys, storage, twist, truth):
    recording = drive(offset=0.15, bias=0.04, bias_time=1.0, seconds=80, odometry_every=5)
    path = bag(topics_of(recording, twist, truth), storage=storage)
    base, output = tmp_path / "robot.yaml", tmp_path / "fitted.yaml"
    base.write_text(
        "/**:\n  ros__parameters:\n    robot: {drive: differential, control_offset: 0.15, radius: 0.3}\n"
        "mcmp_tracker:\n  ros__parameters:\n    noise.process: 9.0\n"
        "amcl:\n  ros__parameters:\n    alpha: 7\n"
    )
    assert main(["calibrate", str(path), "--params", str(base), "-o", str(output), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    settings, document = load_parameters(output)
    assert settings == settings.updated(printed["values"])
    for name, value in {**KNOWN, "noise.bias": 0.04}.items():
        assert value <= np.ravel(settings.values()[name])[0] < 2 * value
    assert (settings.robot.model, settings.robot.radius) == ("unicycle", 0.3)
    assert document["amcl"] == {"ros__parameters": {"alpha": 7}}


@pytest.mark.parametrize(
    ("robot", "change", "model"),
    [
        ("{}", "alpha=0.02", "omnidirectional"),
        ("{}", "robot.drive=differential", "unicycle"),
        ("{}", "robot.model=double_integrator", "omnidirectional"),
        ("{drive: differential}", "robot.model=omnidirectional", "omnidirectional"),
    ],
)
def test_the_written_file_holds_the_robot_that_was_fitted(bag, tmp_path, robot, change, model):
    path = bag(topics_of(drive(offset=0.15, seconds=70, odometry_every=5)))
    base, output = tmp_path / "robot.yaml", tmp_path / "fitted.yaml"
    base.write_text(f"/**: {{ros__parameters: {{robot: {robot}}}}}")
    given = ["--params", str(base)] * (robot != "{}")
    assert main(["calibrate", str(path), *given, "--set", change, "-o", str(output)]) == 0
    assert load_parameters(output)[0].robot.model == model
    assert f"for robot.model {model}" in output.read_text() and "drive:" not in output.read_text()


def test_a_nav2_file_gives_the_robot_and_comes_back_with_the_fit(bag, tmp_path):
    path, output = bag(topics_of(drive(offset=0.15, seconds=70, odometry_every=5))), tmp_path / "fitted.yaml"
    given = ROOT / "test/data/nav2_params.yaml"
    main(["calibrate", str(path), "--params", str(given), "--set", "robot.max_speed=1.0", "-o", str(output)])
    assert "for robot.model unicycle" in output.read_text()
    before, after = (translate(each).parameters[TRACKER] for each in (given, output))
    assert after["robot.footprint"] == before["robot.footprint"] and "noise.process" in after.keys() - before


def test_ros_reads_the_written_file(bag, tmp_path):
    pytest.importorskip("rclpy", reason="needs ROS 2")
    path, output = bag(topics_of(drive(seconds=70, white=0.003, odometry_every=5))), tmp_path / "fitted.yaml"
    assert main(["calibrate", str(path), "--set", "robot.radius=1", "-o", str(output)]) == 0
    node = (
        "import json, rclpy, sys; rclpy.init(args=sys.argv)\n"
        "node = rclpy.create_node('mcmp_tracker', automatically_declare_parameters_from_overrides=True)\n"
        "print(json.dumps({k: p.value for k, p in node.get_parameters_by_prefix('').items()}))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", node, "--ros-args", "--params-file", output],
        env=os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF", "ROS_DOMAIN_ID": "97"},
        stdout=subprocess.PIPE,
        check=True,
        timeout=120,
    )
    values = json.loads(loaded.stdout.splitlines()[-1])
    assert tuple(values["noise.measurement"]) == load_parameters(output)[0].noise.measurement
    assert 0 < values["noise.measurement"][0] < 1e-5
    assert repr((values["robot.radius"], values["noise.bias"])) == "(1.0, 0.0)"


def test_unstamped_commands_follow_the_simulated_clock(bag):
    recording = drive(seconds=4)
    found = read_bag(bag(topics_of(recording), recorded=lambda stamp: 5000 + (stamp - EPOCH) / 3))
    np.testing.assert_allclose(found.commands.times - EPOCH, recording.commands.times - EPOCH, atol=1e-5)
    np.testing.assert_allclose(found.odometry.values, recording.odometry.values, atol=1e-9)


def test_the_localisers_transform_is_applied(bag):
    recording = drive(seconds=2)
    quarter_turn = Track(np.array([EPOCH]), np.array([[1.0, 2.0, np.pi / 2]]))
    topics = {"/odom": ("Odometry", recording.odometry, "odom"), "/tf": ("TFMessage", quarter_turn, "map")}
    x, y, yaw = recording.odometry.values.T
    found = read_bag(bag(topics_of(recording) | topics))
    np.testing.assert_allclose(found.odometry.values.T, [1 - y, 2 + x, yaw + np.pi / 2], atol=1e-9)


def moved(poses, by):
    """Rows of (x, y, yaw), from the frames at `by` into those frames' parent."""
    point = by[:, 0] + 1j * by[:, 1] + np.exp(1j * by[:, 2]) * (poses[:, 0] + 1j * poses[:, 1])
    return np.column_stack([point.real, point.imag, poses[:, 2] + by[:, 2]])


@pytest.mark.parametrize("has_ekf", [False, True])
@pytest.mark.parametrize("namespace", ["", "/robot1"])
def test_poses_are_the_trackers_although_amcl_dates_its_transforms_ahead(bag, has_ekf, namespace):
    recording = drive(seconds=5, odometry_every=5)
    wheels, scans = recording.odometry, EPOCH + np.arange(-1.2, 5, 0.2)
    corrections = Track(scans, np.random.default_rng(0).normal([1, 2, 0.5], 0.1, (len(scans), 3)))
    fused = Track(wheels.times, wheels.values + np.outer(wheels.times - EPOCH, [0.1, -0.2, 0.03]))
    transforms = [(f"{namespace}/tf", "map", "odom", corrections, 1.0)]
    if has_ekf:
        transforms.append((f"{namespace}/tf", "odom", "base_footprint", fused, 0.0))
        mount = Track(wheels.times[-1:], np.zeros((1, 3)))
        transforms.append((f"{namespace}/tf_static", "base_footprint", "base_link", mount, 0.0))
    if namespace:  # Another robot, with the same frame names.
        transforms.append(("/tf", "map", "odom", Track(scans + 0.1, corrections.values + 5), 1.0))
    topics = topics_of(recording)
    topics[f"{namespace}/odom"] = *topics.pop("/odom")[:2], "odom"
    found = read_bag(bag(topics, transforms=transforms))
    due = np.column_stack([np.interp(wheels.times, scans + 1.0, axis) for axis in corrections.values.T])
    expected = moved((fused if has_ekf else wheels).values, due)
    np.testing.assert_allclose(found.odometry.values[:, :2], expected[:, :2], atol=1e-4)
    np.testing.assert_allclose(np.sin((found.odometry.values - expected)[:, 2] / 2), 0, atol=1e-4)
    np.testing.assert_allclose(found.truth.values, recording.truth.values, atol=1e-9)


SERVICE = "nav_msgs/srv/GetPlan_Event", "float32 tolerance\n---\nnav_msgs/Path plan\n"


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("oddity", ["service events", "another serialisation", "an unknown definition"])
def test_topics_that_are_not_needed_do_no_harm(bag, storage, oddity):
    recording = drive(seconds=2)
    serialisation = "json" if oddity == "another serialisation" else "cdr"
    path = bag(
        topics_of(recording), storage=storage, foreign=[("/plan/_service_event", *SERVICE, serialisation)]
    )
    (file,) = (each for each in path.iterdir() if each.suffix != ".yaml")
    if oddity == "an unknown definition":  # So rosbag2 marks a type whose package it cannot find.
        file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    for place in (path, file):
        np.testing.assert_allclose(read_bag(place).odometry.values, recording.odometry.values, atol=1e-9)


def test_reindexing_is_advised_only_where_it_helps(bag):
    path = bag(topics_of(drive(seconds=2)), storage="mcap")
    storage, metadata = next(path.glob("*.mcap")), path / "metadata.yaml"
    content = storage.read_bytes()
    for damage, helps in (
        (lambda: storage.write_bytes(b"Not a recording."), False),
        (lambda: (storage.write_bytes(content), metadata.write_text("{")), True),
        (metadata.unlink, True),
        (storage.unlink, False),
    ):
        damage()
        with pytest.raises(InvalidInput, match="Cannot read") as refusal:
            read_bag(path)
        assert ("ros2 bag reindex" in str(refusal.value)) == helps


def test_topics_are_found_or_asked_for(bag):
    recording = drive(seconds=2)
    recording.odometry.values[3] = np.nan
    topics = topics_of(recording)
    path = bag({"/a/cmd_vel": topics["/cmd_vel"], "/b/cmd_vel": topics.pop("/cmd_vel"), **topics})
    with pytest.raises(InvalidInput, match="--commands: /a/cmd_vel, /b/cmd_vel"):
        read_bag(path)
    with pytest.raises(InvalidInput, match="no topic /mocap"):
        read_bag(path, commands="a/cmd_vel", truth="/mocap")
    found = read_bag(next(path.glob("*.db3")), commands="a/cmd_vel", truth="")
    assert found.truth is None
    assert says(found, "Left out 1 messages of /odom")


def test_missing_and_damaged_bags_are_bad_input(bag, tmp_path, capsys):
    path = bag(topics_of(drive(seconds=2)), storage="mcap")
    storage = next(path.glob("*.mcap"))
    storage.write_bytes(storage.read_bytes()[:1000])
    for place, words in ((tmp_path / "none", "no such bag"), (tmp_path, "Cannot read"), (path, "reindex")):
        assert main(["calibrate", str(place), "-o", str(tmp_path / "out.yaml")]) == 2
        assert words in capsys.readouterr().err
    assert not (tmp_path / "out.yaml").exists()
