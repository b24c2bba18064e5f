import re

import pytest
from support.cases import ROOT
from support.rooms import PILLAR, room

from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.yaml_file import read_yaml
from mcmp_ros.nodes import simulator
from mcmp_ros.nodes.planner import node as planner
from mcmp_ros.nodes.tracker import node as tracker
from mcmp_ros.settings import RULES, Settings


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("planner", {"alpha": 1.5}, "alpha must be from"),
        ("planner", {"robot.raduis": 0.3}, "Did you mean 'robot.radius'"),
        ("tracker", {"noise.process": [1.0, 2.0, 2.0, 1.0]}, "noise.process must be positive semidefinite"),
        ("tracker", {"noise.process": [0.001, 0, 0, 0.001]}, "give every entry a dot"),
        ("tracker", {"footprint": "[[0.6, 0.3], [0.6]]"}, "footprint must be three or more"),
        ("tracker", {"robot.footprint": [[0.6, 0.3], [0.6, -0.3], [-0.6, 0.0]]}, "a footprint in quotes"),
        ("simulator", {"map": "no such map.yaml"}, "no such map.yaml"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_the_reason(make_rig, node, parameters, words):
    rig = make_rig(parameters, robot=False).start(node, wait=False)
    assert rig.exit_status(node) == 2
    assert words in rig.log(node) and "Traceback" not in rig.log(node)


def test_settings_that_miss_the_node_do_not_leave_it_on_the_defaults(make_rig, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("mcmp_planner: {ros__parameters: {robot: {radius: 0.5}}}")
    rig = make_rig(robot=False).start("planner", params_file=file, wait=False)
    assert rig.exit_status("planner") == 2
    assert f"does not match this node, /{rig.namespace}/mcmp_planner" in rig.log()

    file.write_text(f"/{rig.namespace}/{file.read_text()}")
    rig.start("planner", params_file=file).show(room(PILLAR))
    assert rig.ask(start=(2.3, 2.0))[1]["status"] == "start_occupied" and "default robot" not in rig.log()


def test_foreign_keys_are_lived_with_and_a_footprint_is_covered(make_rig, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    base_frame_id: base_footprint\n    alpha1: 0.2\n"
        '    footprint: "[[0.6,0.3],[0.6,-0.3],[-0.6,-0.3],[-0.6,0.3]]"\n'
    )
    rig = make_rig().start("planner", "tracker", params_file=file)
    assert all("Taking footprint as robot.footprint" in rig.log(node) for node in ("planner", "tracker"))
    rig.show(room(PILLAR))
    assert rig.ask(start=(2.15, 2.0))[1]["status"] == "start_occupied"
    rig.drive()


def test_rviz_can_give_the_localiser_its_initial_pose():
    tools = read_yaml(ROOT / "config/planner.rviz")["Visualization Manager"]["Tools"]
    topics = {tool["Class"]: tool.get("Topic", {}).get("Value") for tool in tools}
    assert topics["rviz_default_plugins/SetInitialPose"] == "initialpose"


def test_a_planner_without_robot_parameters_says_so(make_rig):
    rig = make_rig()
    rig.is_calibrated = False
    assert "certificates are for the default body and limits" in rig.start("planner").log()


def test_alpha_changes_while_running_and_bad_changes_are_refused(make_rig):
    rig = make_rig({"robot.radius": 0, "noise.process": [9e-4, 0.0, 0.0, 4e-4], "dt": 0.2}).start("planner")
    assert "Ignoring the parameter 'dt'. Did you mean 'robot.dt'?" in rig.log()
    for name, value, words in (
        ("alpha", -1.0, "from"),
        ("alpha", "low", "number"),
        ("robot.dt", 0.2, "Restart"),
    ):
        result = rig.set(name, value)
        assert not result.successful and name in result.reason and words in result.reason
    rig.show(room(PILLAR))
    before = rig.send()
    assert float(before["alpha"]) == 0.01 and float(before["upper_bound"]) > 1e-3

    assert rig.set("alpha", "1e-4").successful  # `ros2 param set` sends this as text.
    after = rig.certificate(status="ok", alpha="0.0001")
    assert float(after["upper_bound"]) <= 1e-4 and float(after["cost"]) > float(before["cost"])
    assert float(rig.ask()[1]["upper_bound"]) <= 1e-4


def test_the_commented_parameter_file_holds_the_defaults_and_a_slack():
    expected = Settings().as_base().updated({"planner.slack": 0.02})
    assert load_parameters(ROOT / "config/planner.yaml")[0] == expected
    text = (ROOT / "config/planner.yaml").read_text("utf-8")
    unlisted = [name for name in RULES if f" {name.rpartition('.')[2]}: " not in text]
    assert unlisted == ["robot.effort_weight"]  # It prices only the double integrator's plans.


def test_the_manual_lists_each_nodes_own_parameters():
    rows = re.findall(
        r"^\| `(\w+)` \| ([a-z, ]+) \|", (ROOT / "docs/ros.md").read_text("utf-8"), re.MULTILINE
    )
    for name, node in (("planner", planner), ("tracker", tracker), ("simulator", simulator)):
        assert {key for key, nodes in rows if name in nodes} == node.OPTIONS.keys()
