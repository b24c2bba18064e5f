import contextlib

import pytest
import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import check_received, load_parameters, parameter_text
from mcmp_ros.settings import Settings


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "robot.yaml").write_text(text)
        return load_parameters(tmp_path / "robot.yaml")

    return load


def test_new_values_replace_those_of_every_node(load):
    settings, document = load(
        "robot1: {mcmp_planner: {ros__parameters: {noise: {process: 1.0}, alpha: 0.05}}}\n"
        "/robot1/mcmp_tracker: {ros__parameters: {noise.process: 1.0}}\n"
    )
    assert (settings.alpha, settings.noise.process) == (0.05, 1.0)
    assert yaml.safe_load(parameter_text(document, {"noise.process": (1e-5, 0.0, 0.0, 2.0)})) == {
        "robot1": {"mcmp_planner": {"ros__parameters": {"alpha": 0.05}}},
        "/**": {"ros__parameters": {"noise": {"process": [1e-5, 0.0, 0.0, 2.0]}}},
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("robot: {radius: 1}", "no ros__parameters"),
        ("/**: {ros__parameters: {robot: {modl: unicycle}}}", "Did you mean 'robot.model'"),
        (
            "/**: {ros__parameters: {robot.dt: 0.1}}\nmcmp_tracker: {ros__parameters: {robot.dt: 1}}",
            "two values",
        ),
    ],
)
def test_refusals(load, text, words):
    with pytest.raises(InvalidInput, match=words):
        load(text)


@pytest.mark.parametrize(
    ("section", "received", "is_lost"),
    [
        ("mcmp_planner", ["alpha"], True),
        ("/mcmp_planner", ["alpha"], True),
        ("mcmp_planer", ["alpha"], True),
        ("/robot2/mcmp_planner", ["use_sim_time"], True),
        ("/robot2/mcmp_planner", ["alpha"], False),
        ("mcmp_planner", ["robot.radius"], False),
        ("mcmp_tracker", [], False),
        ("smac_planner", [], False),
    ],
)
def test_settings_that_missed_their_node_are_named(tmp_path, section, received, is_lost):
    file = tmp_path / "robot.yaml"
    file.write_text(f"{section}: {{ros__parameters: {{robot: {{radius: 0.5}}}}}}")
    expected = pytest.raises(InvalidInput, match=f"robot.radius is set under `{section}`")
    with expected if is_lost else contextlib.nullcontext():
        check_received(file, "mcmp_planner", "/robot1/mcmp_planner", received)


def shared(*lines):
    return "/**:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


JACKAL = "[[0.254, 0.215], [0.254, -0.215], [-0.254, -0.215], [-0.254, 0.215]]"


@pytest.mark.parametrize(
    ("lines", "radius", "words"),
    [
        ([f'footprint: "{JACKAL}"', "robot.radius: 0.25"], 0.333, "cover it. Using a radius of 0.333 m"),
        (["footprint: [0.3, 0.4, -0.3, 0.4, 0.0, -0.4]", "robot.radius: 0.2"], 0.5, "does not cover"),
        (["robot_radius: 0.45", 'footprint: "[]"'], 0.45, "robot_radius reaches 0.45 m"),
        (["costmap: {robot_radius: '0.45'}"], 0.45, "costmap.robot_radius reaches"),
        ([f'footprint: "{JACKAL}"', "robot.radius: 0.4"], 0.4, "which covers footprint"),
        (["footprint: base_footprint"], 0.2, "is no outline"),
    ],
)
def test_a_foreign_body_is_covered_and_never_passed_over(load, caplog, lines, radius, words):
    assert load(shared(*lines))[0].robot.radius == radius and words in caplog.text


def test_a_foreign_footprint_is_taken_whatever_the_model(load, caplog):
    assert load(shared(f'footprint: "{JACKAL}"'))[0].robot.outline.tolist() == yaml.safe_load(JACKAL)
    assert "Taking footprint as robot.footprint" in caplog.text


@pytest.mark.parametrize(
    "line",
    ['footprint: "[[1, 1], [1, -1]]"', 'footprint: "[[1, 1], [1], [0"', "footprint: 3", "robot_radius: big"],
)
def test_a_body_that_cannot_be_read_is_refused(load, line):
    with pytest.raises(InvalidInput, match=f"{line.partition(':')[0]} must be"):
        load(shared(line))


def test_a_larger_body_in_another_nodes_section_is_named(load, caplog):
    costmap = "local_costmap: {local_costmap: {ros__parameters: {robot_radius: 0.22}}}"
    assert load(shared("robot.radius: 0.22") + costmap)[0].robot.radius == 0.22 and not caplog.text
    assert load(shared("robot.radius: 0.1") + costmap)[0].robot.radius == 0.1
    assert "robot_radius under `local_costmap/local_costmap` reaches 0.22 m" in caplog.text


@pytest.mark.parametrize("key", ["alpha1", "base_frame_id", "robot_model", "speed", "base.max_acceleration"])
def test_other_nodes_keys_are_lived_with(load, key):
    assert load(shared(f"{key}: 0.5"))[0] == Settings().as_base()


@pytest.mark.parametrize("changes", [{}, {"robot.model": "omnidirectional"}, {"noise.slip": 0.0}])
@pytest.mark.parametrize("drive", ["holonomic", "differential"])
def test_a_file_that_is_written_again_holds_the_same_robot_in_todays_terms(load, drive, changes):
    settings, document = load(
        shared(
            f"robot: {{model: double_integrator, drive: {drive}, control_offset: 0.1}}",
            "tracking.state_weight: [3, 0, 0, 0, 0, 4, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]",
        )
    )
    text = parameter_text(document, changes)
    assert load(text)[0] == settings.updated(changes)
    assert "drive" not in text and "control_offset" not in text


@pytest.mark.parametrize(
    "key", ["alpah", "alpa", "confidance", "robto.radius", "noise_process", "nnoise.bias"]
)
def test_a_slip_of_the_keyboard_is_no_foreign_key(load, key):
    with pytest.raises(InvalidInput, match="Did you mean"):
        load(shared(f"{key}: 0.5"))


def test_text_that_is_a_number_is_one(load):
    settings = load(shared("alpha: '1e-4'", "noise.process: ['1e-4', '0', '0', '2e-4']"))[0]
    assert (settings.alpha, settings.noise.process) == (1e-4, (1e-4, 0.0, 0.0, 2e-4))


def test_the_robots_own_footprint_must_cover_a_foreign_body(load, caplog):
    own = f'robot.footprint: "{JACKAL}"'
    for line in (f'footprint: "{JACKAL}"', "robot_radius: 0.215"):
        load(shared(own, line))
        assert f"Using robot.footprint, which covers {line.partition(':')[0]}" in caplog.text
    for line in ("footprint: [0.3, 0.0, -0.1, 0.1, -0.1, -0.1]", "robot_radius: 0.22"):
        with pytest.raises(InvalidInput, match="footprint does not cover"):
            load(shared(own, line))
