"""planner.launch.py under the real `launch`. Nothing is started."""

import runpy

import pytest

from mcmp_ros.files.resources import resource_path

pytest.importorskip("launch_ros", reason="Needs `launch` and `launch_ros`, which the ROS wheels lack.")

from launch.utilities import perform_substitutions
from launch_ros.actions import Node

from launch import LaunchContext


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("", {"/tf": "/tf", "tf_static": "tf_static"}),
        ("tf", {"/tf": "tf", "/tf_static": "tf_static"}),
        ("/tf", {"tf": "/tf", "tf_static": "/tf_static"}),
    ],
)
def test_every_node_reads_tf_where_it_is_told(argument, expected):
    description = runpy.run_path(str(resource_path("launch/planner.launch.py")))[
        "generate_launch_description"
    ]()
    context = LaunchContext()
    context.launch_configurations["tf_topic"] = argument
    nodes = [each for each in description.entities if isinstance(each, Node)]
    assert len(nodes) == 5
    for node in nodes:
        rules = [
            [perform_substitutions(context, list(side)) for side in rule] for rule in node._Node__remappings
        ]
        assert expected.items() <= dict(rules).items()
