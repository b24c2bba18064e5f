"""The file in which a robot keeps what it has learnt."""

import pytest

from mcmp_ros import InvalidInput, Settings
from mcmp_ros.files.learnt_file import load_learnt, save_learnt
from mcmp_ros.files.parameter_file import load_parameters

STATED = Settings().updated({"robot.model": "unicycle"})
LEARNT = {"robot.delay": 0.12, "robot.lag": 0.0, "noise.process": 2e-5, "robot.speed_factor": 0.95}


def test_it_comes_back_whole_and_is_a_parameter_file(tmp_path):
    path = tmp_path / "new" / "robot.yaml"
    assert load_learnt(path, STATED) == {}
    save_learnt(path, LEARNT)
    assert load_learnt(path, STATED) == LEARNT and load_parameters(path)[0].robot.delay == 0.12


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("robot.radius: 0.01", "nothing that a robot learns"),
        ("robot.delay: soon", "robot.delay"),
        ("robot.delay: -1.0", "robot.delay"),
        ("robot.delay: [", "line"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, entry, cause):
    path = tmp_path / "robot.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    {entry}\n")
    with pytest.raises(InvalidInput, match=cause):
        load_learnt(path, STATED)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InvalidInput, match="Cannot write"):
        save_learnt(tmp_path / "file" / "robot.yaml", LEARNT)
