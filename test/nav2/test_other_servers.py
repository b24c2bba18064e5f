"""navigation.launch.py with Nav2's real collision monitor and docking server, in real time."""

import numpy as np
import pytest

pytest.importorskip("nav2_simple_commander", reason="Needs Nav2, which the ROS wheels lack.")
pytest.importorskip("ros2launch", reason="Needs `ros2 launch`, which the ROS wheels lack.")

import rclpy
from ament_index_python.packages import get_packages_with_prefixes
from nav2_msgs.msg import CollisionMonitorState
from nav2_msgs.srv import ManageLifecycleNodes
from nav2_simple_commander.robot_navigator import TaskResult

from benchmarks.nav2.rig import PATIENCE, Rig, stamped
from benchmarks.nav2.servers import AWAY, PARAMETERS, POLE, START, Site

NEEDED = {
    "nav2_amcl", "nav2_map_server", "nav2_lifecycle_manager", "nav2_collision_monitor", "opennav_docking",
    "nav2_route",
}  # fmt: skip
if lacking := NEEDED - get_packages_with_prefixes().keys():
    pytest.skip(f"Needs Nav2's {', '.join(sorted(lacking))}.", allow_module_level=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("servers")) as rig:
        (rig.folder / "nav2.yaml").write_text(
            f"{PARAMETERS.read_text()}route_server: {{ros__parameters: {{}}}}"
        )
        yield Site(rig, rig.folder / "nav2.yaml")
        assert rig.contacts == 0
    assert "Traceback" not in rig.log("navigation") and "Internal error" not in rig.log("navigation")


def test_the_robot_docks_undocks_and_drives_away(site):
    assert site.dock_and_leave() == [True, True, True], site.rig.log("navigation")[-3000:]


def test_a_trip_arrives_though_the_monitor_slows_and_stops_the_base(site):
    assert site.trip(np.random.default_rng(1))[:3] == (True, True, True)


def test_the_monitor_brakes_by_the_published_footprint(site):
    site.set_off(START)
    assert site.intrude(POLE, 2.0, CollisionMonitorState.APPROACH, 0.8)
    assert site.has_reached(START)


def test_the_commander_gets_an_answer_to_every_call(site):
    commander = site.rig.commander
    assert "Activating route_server" in site.rig.log("navigation")
    commander.clearAllCostmaps()
    commander.clearCostmapAroundRobot(1.0)
    commander.clearCostmapExceptRegion(1.0)
    commander.clearCostmapAroundPose(stamped(*START), 1.0)
    assert commander.getLocalCostmap().header.frame_id == "odom" and 254 in commander.getGlobalCostmap().data
    assert commander.smoothPath(commander.getPath(stamped(*START), stamped(*AWAY), use_start=True)).poses
    for send, result in (
        (lambda: commander.driveOnHeading(0.15, 0.1), TaskResult.SUCCEEDED),
        (commander.assistedTeleop, TaskResult.FAILED),
        (lambda: commander.followGpsWaypoints([]), TaskResult.FAILED),
    ):
        assert send() and site.rig.until(site.rig.has_finished) and commander.getResult() is result


def test_a_pause_brakes_through_the_monitor_before_that_is_deactivated(site):
    rig, request = site.rig, ManageLifecycleNodes.Request
    manager = rig.commander.create_client(ManageLifecycleNodes, "lifecycle_manager_navigation/manage_nodes")
    assert manager.wait_for_service(PATIENCE)
    site.set_off(AWAY)
    for command in (request.PAUSE, request.RESUME):
        answer = manager.call_async(request(command=command))
        rclpy.spin_until_future_complete(rig.commander, answer, timeout_sec=PATIENCE)
        assert answer.result().success and np.allclose(rig.track[-1], rig.track[-2], atol=2e-3)
    site.set_off(AWAY)
    assert site.has_reached(AWAY)
