import contextlib

import pytest
import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import check_received, load_parameters, parameter_text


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
        ("/**: {ros__parameters: {robot: {driv: differential}}}", "Did you mean 'robot.drive'"),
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
