"""gazebo.launch.py on gz-sim, running freely, with and without a lidar and Nav2's AMCL."""

import math
import shutil
import signal

import pytest

pytest.importorskip("nav2_simple_commander", reason="Needs Nav2, which the ROS wheels lack.")
pytest.importorskip("ros2launch", reason="Needs `ros2 launch`, which the ROS wheels lack.")

import psutil
from ament_index_python.packages import get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from benchmarks.nav2.rig import Rig, stamped
from mcmp_ros.nodes.messages.plans import values_of

if not shutil.which("gz") or not get_packages_with_prefixes().keys() >= {"ros_gz_bridge", "nav2_amcl"}:
    pytest.skip("Needs gz-sim, ros_gz_bridge and AMCL.", allow_module_level=True)

GOAL = (1.3, 1.3, 1.0)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("lidar", "victim", "ending"),
    [
        (False, "launch", signal.SIGINT),
        (False, "gazebo_noise", signal.SIGKILL),
        (True, "launch", signal.SIGKILL),
    ],
)
def test_the_robot_arrives_and_gazebo_ends_with_the_launch(tmp_path, lidar, victim, ending):
    with Rig(tmp_path) as rig:
        node, state, outcome, poses = rig.commander, {}, {}, {}
        node.create_subscription(
            DiagnosticArray, "planner_state", lambda each: state.update(values_of(each)), 1
        )
        node.create_subscription(
            DiagnosticArray, "certificate", lambda each: outcome.update(values_of(each)), 9
        )
        for topic in ("odom", "ground_truth"):
            node.create_subscription(
                Odometry, topic, lambda each, topic=topic: poses.update({topic: each}), 1
            )
        goals = node.create_publisher(PoseStamped, "goal_pose", 1)
        arguments = "headless:=true", "pose:=1.0 1.0 0", f"lidar:={lidar}", "real_time_factor:=0.3"
        rig.start("gazebo", "ros2", "launch", "mcmp_ros", "gazebo.launch.py", *arguments)
        assert rig.until(lambda: state.get("located") == state.get("has_tracker") == "True"), rig.log(
            "gazebo"
        )
        goals.publish(stamped(*GOAL))
        rig.until(lambda: outcome.get("mission") in ("arrived", "failed"))
        place = poses["ground_truth"].pose.pose.position
        assert outcome["mission"] == "arrived" and math.dist((place.x, place.y), GOAL[:2]) < 0.12
        assert poses["odom"].header.frame_id == ("odom" if lidar else "map")
        assert ("pose from TF" in rig.log("gazebo")) == lidar

        family = rig.family("gazebo")
        next(each for each in family if victim in " ".join(each.cmdline())).send_signal(ending)
        assert rig.until(lambda: not any(map(is_alive, family)), 60)
