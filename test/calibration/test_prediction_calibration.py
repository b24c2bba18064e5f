"""Track files, and `mcmp calibrate --tracks`."""

import json

import numpy as np
import pytest
from support.recordings import write_bag

from mcmp_ros.calibration.bag_tracks import read_bag_tracks
from mcmp_ros.calibration.recording import Track
from mcmp_ros.cli.main import main
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.tracks import load_tracks
from mcmp_ros.settings import MoverSettings


def written(folder, text, name="tracks.csv"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return str(folder / name)


def walkers(count, swerve=lambda person: 0.05):
    """Lines for people who start a second apart, and whose velocity takes a Gaussian step every 0.4 s."""
    rng, lines = np.random.default_rng(0), ["time,name,x,y"]
    for person in range(count):
        velocities = np.array([1.5, 0.0]) + swerve(person) * rng.standard_normal((30, 2)).cumsum(axis=0)
        places = 0.4 * velocities.cumsum(axis=0)
        lines += [
            f"{person + 0.4 * step:.1f},p{person},{x:.4f},{y:.4f}" for step, (x, y) in enumerate(places)
        ]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "text",
    [
        "0 7 1.0 2.0\n10 7 1.5 2.5\n10 8 4 4\n20 8 4 5\n",
        "frame\tperson\tx\ty\r\n0.0\t7.0\t1\t2\r\n10.0\t7\t1.5\t2.5\r\n10\t8\t4\t4\r\n20\t8\t4\t5",
        "time,name,x,y\n0.8,bo,4,5\n0.4,al,1.5,2.5\n0,al,1,2\n0.4,bo,4,4\n0.4,bo,4,4\n9,once,0,0\n",
        "A\n\nID;X (cm);Y (cm);t [ms];v\na;100;200;0\na;150,0;250;400\nb;400;400;400\nb;400;500;800",
        "t name x y\n0 al 1 2\n.4 al 1.5 2.5\n.4 bo 4 4\n.8 bo 4 5".encode("utf-16"),
    ],
)
def test_every_form_gives_the_same_walks(tmp_path, text):
    first, second = load_tracks(written(tmp_path, text))
    assert [*first.times, *second.times] == pytest.approx([0, 0.4, 0.4, 0.8])
    assert [*first.places, *second.places] == pytest.approx([1 + 2j, 1.5 + 2.5j, 4 + 4j, 4 + 5j])


def test_one_who_comes_back_is_not_dragged_through_the_gap(tmp_path):
    walks = load_tracks(written(tmp_path, "t,id,x,y\n0,a,0,0\n1,a,1,0\n60,a,9,9\n61,a,9,8"))
    assert [walk.times.tolist() for walk in walks] == [[0, 1], [60, 61]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "There are no tracks"),
        ("0,1,2,3\n1,1,2,4", "line 1: Cannot tell what"),
        ("0 1 2 3\n0.4 1 2 4", "line 2: A frame must be a whole number"),
        ("0 1 2 3\n10 1 2", "line 2: Cannot tell what"),
        ("frame,id,x,y\n0,1,2,3", "must be `time`"),
        ("time (min),id,x,y\n0,1,2,3", "must be `time`"),
        ("time,x,y\n0,2,3", "must be `name`"),
        ("time,name,x,y\n0,,2,3", "line 2: The mover has no name"),
        ("time,name,x,y\n0,a,2,3\n0,a,2,4", "line 3: 'a' is in two places"),
        ("time,name,x,y\n0,a,2,3\n1,a,nan,4", "line 3: Column 3 must hold a plain number"),
        ("time,name,x,y\n0,a,2,3\n1e999,a,2,4", "times must be finite"),
        ("time,name,x,y\n0,a,2,3\n400,a,2,4", "times in s"),
        ("time,name,x,y\n0,a,2000,3000\n1,a,3000,3000", "places are in m"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InvalidInput, match=r"tracks\.csv") as raised:
        load_tracks(written(tmp_path, text))
    assert words in str(raised.value)


def fitted(tmp_path, capsys, text, *words):
    output = tmp_path / "out.yaml"
    assert main(["calibrate", "--tracks", written(tmp_path, text), "-o", str(output), "--json", *words]) == 0
    return json.loads(capsys.readouterr().out), load_parameters(output)[0]


def test_the_fit_covers_the_half_that_it_has_not_seen_and_joins_the_parameter_file(tmp_path, capsys):
    own = written(tmp_path, "/**: {ros__parameters: {robot: {radius: 0.4}, movers: {tail: 3.0}}}", "own.yaml")
    fit, settings = fitted(tmp_path, capsys, walkers(200), "--params", own)
    assert fit["held_out"] and fit["tracks"] == 200 and not any("other" in note for note in fit["notes"])
    assert all(
        0.2 * level < share < 1.5 * level
        for level, share in zip(fit["levels"][:3], fit["beyond"], strict=False)
    )
    # The error after n steps has the deviation 0.4 × 0.05 × √(1² + … + n²).
    assert settings.movers.spread * 1.2**settings.movers.growth == pytest.approx(0.02 * 14**0.5, rel=0.15)
    assert settings.movers.tail >= 12 and settings.robot.radius == 0.4


def test_movers_that_change_with_time_and_too_few_of_them_are_remarked_on(tmp_path, capsys):
    changing, _ = fitted(tmp_path, capsys, walkers(100, lambda person: 0.03 if person < 50 else 0.1))
    assert any("does not cover the other" in note for note in changing["notes"])
    few, _ = fitted(tmp_path, capsys, walkers(25))
    assert not few["held_out"] and any("too little to hold half" in note for note in few["notes"])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ((), "Give a BAG"),
        (("bag", "--tracks", "FILE"), "in turn"),
        (("--tracks", "FILE", "--truth", "a"), "--truth is not for --tracks"),
        (("--tracks", "FILE", "-o", "FILE"), "would overwrite an input"),
        (("--tracks", "FILE"), "a fit needs 200 s"),
    ],
)
def test_a_bad_command_writes_nothing(tmp_path, capsys, monkeypatch, words, complaint):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, walkers(3), "FILE")
    assert main(["calibrate", *words]) == 2 and complaint in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["FILE"]


def test_a_bags_namesakes_are_told_apart_and_placed_by_its_tf(tmp_path):
    pytest.importorskip("rosbags")
    times = 100 + np.arange(40) * 0.05
    poses = np.column_stack([0.01 * np.arange(40), 3.0 * (np.arange(40) % 2), np.zeros(40)])
    link = Track(times[:1], np.array([[10.0, 0.0, np.pi / 2]]))
    topics = {"/a/movers": ("Odometry", Track(times, poses), "odom")}
    bag = write_bag(tmp_path / "bag", topics, transforms=[("/tf_static", "map", "odom", link, 0.0)])
    (first, second), notes = read_bag_tracks(bag, None, "map", MoverSettings())
    assert first.places == pytest.approx(10 + 1j * poses[::2, 0]) and not notes
    assert second.places == pytest.approx(7 + 1j * poses[1::2, 0])
    with pytest.raises(InvalidInput, match="does not bring into 'cellar'"):
        read_bag_tracks(bag, None, "cellar", MoverSettings())
    with pytest.raises(InvalidInput, match="Choose with --movers: /a/movers"):
        read_bag_tracks(bag, "people", "map", MoverSettings())
