"""Nav2's actions and services on the real nodes. It takes only nav2_msgs, of Jazzy, Kilted or Lyrical."""

import math
import signal
from array import array

import numpy as np
import pytest

pytest.importorskip("nav2_msgs", reason="Needs nav2_msgs, which the ROS wheels lack.")

import nav2_msgs.srv
import nav_msgs.msg
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, Point32, Polygon, PolygonStamped
from lifecycle_msgs.srv import GetAvailableTransitions, GetState
from nav2_msgs import action
from nav2_msgs.msg import Costmap, CostmapFilterInfo, SpeedLimit
from nav2_msgs.srv import IsPathValid, ManageLifecycleNodes
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.action import ActionClient, ActionServer
from std_srvs.srv import Trigger
from support.rig import LATCHED, NEAR, map_message, pose, positions
from support.rooms import GOAL, PILLAR, START, distance_to, room
from support.tasking import polyline

SUCCEEDED, CANCELED, ABORTED = (
    GoalStatus.STATUS_SUCCEEDED,
    GoalStatus.STATUS_CANCELED,
    GoalStatus.STATUS_ABORTED,
)
KINDS = {
    "navigate_to_pose": action.NavigateToPose,
    "navigate_through_poses": action.NavigateThroughPoses,
    "follow_waypoints": action.FollowWaypoints,
    "compute_path_to_pose": action.ComputePathToPose,
    "compute_path_through_poses": action.ComputePathThroughPoses,
    "follow_path": action.FollowPath,
    "spin": action.Spin,
    "wait": action.Wait,
    "backup": action.BackUp,
    "drive_on_heading": action.DriveOnHeading,
    "smooth_path": action.SmoothPath,
    "assisted_teleop": action.AssistedTeleop,
    "follow_gps_waypoints": action.FollowGPSWaypoints,
    "dock_robot": action.DockRobot,
    "undock_robot": action.UndockRobot,
}


class Sent:
    def __init__(self, rig, name, **fields):
        self._rig, self.feedback, client = rig, [], rig.actions[name]
        rig.until(client.server_is_ready, name)
        sending = client.send_goal_async(
            KINDS[name].Goal(**fields), lambda each: self.feedback.append(each.feedback)
        )
        rig.until(sending.done, f"{name} to answer")
        self.handle = sending.result()

    def ended(self, status):
        answer = self.handle.get_result_async()
        self._rig.until(answer.done, "the result")
        assert answer.result().status == status, answer.result().result.error_msg
        return answer.result().result


@pytest.fixture
def rig(make_rig):
    rig = make_rig({"robot.speed": 0.6})
    rig.actions = {name: ActionClient(rig.node, kind, name) for name, kind in KINDS.items()}
    rig.start("navigation", extra={"stop_on_failure": False, "max_reverse_speed": 0.15}, wait=False)
    rig.start("tracker").show(room(PILLAR))
    return rig


def goal_list(*places):
    poses = [pose(*place) for place in places]
    return (
        nav_msgs.msg.Goals(goals=poses)
        if hasattr(action.NavigateThroughPoses.Goal().poses, "goals")
        else poses
    )


def path_through(*corners):
    return Path(poses=[pose(*each) for each in polyline(*corners)])


def ask(rig, kind, name, **fields):
    return rig.call(rig.node.create_client(kind, name), kind.Request(**fields))


def driving(rig, goal=GOAL):
    sent = Sent(rig, "navigate_to_pose", pose=pose(*goal))
    rig.until(lambda: rig.base.moving and sent.feedback, "the robot to move")
    return sent


def test_paths_are_planned_judged_and_refused_with_their_codes(rig):
    path = Sent(rig, "compute_path_to_pose", goal=pose(*GOAL)).ended(SUCCEEDED).path
    assert (
        rig.certificate(stamp=path.header.stamp)["status"] == "ok"
        and distance_to(PILLAR, positions(path)) > 0.2
    )
    through = Sent(rig, "compute_path_through_poses", goals=goal_list((3.0, 3.3), GOAL)).ended(SUCCEEDED).path
    assert np.linalg.norm(positions(through) - (3.0, 3.3), axis=1).min() < 0.1
    paths = path, through, path_through(START, GOAL), Path()
    assert [ask(rig, IsPathValid, "is_path_valid", path=each).is_valid for each in paths] == [
        True,
        True,
        False,
        False,
    ]
    assert getattr(ask(rig, IsPathValid, "is_path_valid", path=paths[2]), "success", True)
    if hasattr(action.ComputePathToPose.Goal(), "viapoints"):
        via = Sent(rig, "compute_path_to_pose", goal=pose(*GOAL), viapoints=[pose(3.0, 0.6)]).ended(SUCCEEDED)
        assert np.linalg.norm(positions(via.path) - (3.0, 0.6), axis=1).min() < 0.1
    corner = (1.0, 3.3)
    smooth = Sent(rig, "smooth_path", path=path_through(START, corner, (4.0, 3.3))).ended(SUCCEEDED).path
    assert np.linalg.norm(positions(smooth) - corner, axis=1).min() < 0.1 and len(smooth.poses) > 20
    assert Sent(rig, "smooth_path", path=paths[2]).ended(ABORTED).error_code == 503
    for fields, code in (
        ({"goal": pose(3.0, 2.0)}, 206),
        ({"goal": pose(9.0, 2.0)}, 204),
        ({"goal": pose(*GOAL, frame="mars")}, 202),
        ({"goal": pose(math.nan, 2.0)}, 200),
        ({"goal": pose(*GOAL), "start": pose(3.0, 2.0), "use_start": True}, 205),
    ):
        result = Sent(rig, "compute_path_to_pose", **fields).ended(ABORTED)
        assert result.error_code == code and result.error_msg
    assert Sent(rig, "compute_path_through_poses").ended(ABORTED).error_code == 309
    assert Sent(rig, "navigate_through_poses").ended(ABORTED).error_code == 309
    assert Sent(rig, "follow_waypoints").ended(ABORTED).error_code in (600, 602)
    for path in (Path(), path_through(START, GOAL)):
        assert Sent(rig, "follow_path", path=path).ended(ABORTED).error_code == 103
    assert (
        "bt_navigator:=true" in Sent(rig, "navigate_to_pose", behavior_tree="a.xml").ended(ABORTED).error_msg
    )
    assert not np.ptp(rig.base.track, axis=0).any()


def test_each_action_drives_and_reports(rig):
    sent = Sent(rig, "navigate_through_poses", poses=goal_list((1.5, 3.2), (2.5, 3.2)))
    result = sent.ended(SUCCEEDED)
    assert {each.number_of_poses_remaining for each in sent.feedback} == {2, 1}
    assert [each.waypoint_status for each in getattr(result, "waypoint_statuses", [])] in ([], [1, 1])
    sent = Sent(rig, "follow_waypoints", poses=[pose(3.0, 2.0), pose(3.0, 3.2)])
    (missed,) = sent.ended(SUCCEEDED).missed_waypoints
    assert missed.error_code == 206 and sent.feedback[-1].current_waypoint == 1
    sent = Sent(rig, "follow_path", path=path_through((3.0, 3.2), (4.0, 3.2)))
    sent.ended(SUCCEEDED)
    tracking = [getattr(each, "tracking_feedback", each) for each in sent.feedback]
    assert math.dist(rig.base.position, (4.0, 3.2)) < NEAR and max(each.speed for each in tracking) > 0.3
    assert tracking[0].distance_to_goal > 0.5 > tracking[-1].distance_to_goal
    Sent(rig, "spin", target_yaw=1.0).ended(SUCCEEDED)
    assert rig.base.yaw == pytest.approx(1.0, abs=0.3)
    assert Sent(rig, "wait").ended(SUCCEEDED).error_code == 0


def test_it_drives_on_its_heading_and_backs_up_within_its_limit(rig):
    Sent(rig, "drive_on_heading", target=Point(x=0.4), speed=0.3).ended(SUCCEEDED)
    assert math.dist(rig.base.position, (START[0] + 0.4, START[1])) < NEAR
    assert Sent(rig, "drive_on_heading", target=Point(x=0.4), speed=-0.3).ended(ABORTED).error_code == 724
    assert Sent(rig, "drive_on_heading", target=Point(x=3.0), speed=0.3).ended(ABORTED).error_code == 723
    Sent(rig, "backup", target=Point(x=0.3), speed=0.5).ended(SUCCEEDED)
    assert np.linalg.norm(np.diff(positions(rig.paths[-1]), axis=0), axis=1).max(initial=0.0) <= 0.0151
    assert math.dist(rig.base.position, (START[0] + 0.1, START[1])) < NEAR


def cost_at(costmap, x, y):
    about = costmap.metadata
    column, row = np.array([x - about.origin.position.x, y - about.origin.position.y]) // about.resolution
    return np.reshape(costmap.data, (about.size_y, about.size_x))[int(row), int(column)]


def test_costmaps_and_the_footprint_are_published_and_served(rig):
    outlines = rig.record(PolygonStamped, "local_costmap/published_footprint")
    costmaps = rig.record(Costmap, "local_costmap/costmap_raw", qos=LATCHED)
    rig.until(lambda: outlines and costmaps)
    served = [
        ask(rig, nav2_msgs.srv.GetCostmap, f"{each}_costmap/get_costmap").map for each in ("local", "global")
    ]
    for costmap in (costmaps[-1], *served):
        assert [cost_at(costmap, x, 2.0) for x in (START[0], PILLAR[0] - 0.1, 3.0)] == [0, 253, 254]
    assert len(outlines[-1].polygon.points) == 16

    corners = [Point32(x=x, y=y) for x, y in ((0.5, 0.25), (-0.5, 0.25), (-0.5, -0.25), (0.5, -0.25))]
    rig.node.create_publisher(Polygon, "local_costmap/footprint", LATCHED).publish(Polygon(points=corners))
    rig.until(
        lambda: {(each.x, each.y) for each in outlines[-1].polygon.points} == {(c.x, c.y) for c in corners}
    )


def test_no_client_is_left_waiting(rig):
    for kind, name in (
        ("ClearEntireCostmap", "global_costmap/clear_entirely_global_costmap"),
        ("ClearCostmapAroundRobot", "local_costmap/clear_around_local_costmap"),
        ("ClearCostmapAroundRobot", "local_costmap/clear_costmap_around_robot"),
        ("ClearCostmapExceptRegion", "global_costmap/clear_except_global_costmap"),
        ("ClearCostmapExceptRegion", "local_costmap/clear_costmap_except_region"),
    ):
        assert getattr(ask(rig, getattr(nav2_msgs.srv, kind), name), "success", True)
    for name in ("assisted_teleop", "follow_gps_waypoints", "dock_robot", "undock_robot"):
        result = Sent(rig, name).ended(ABORTED)
        assert (
            result.error_code == result.UNKNOWN and result.error_msg and not getattr(result, "success", False)
        )
    if hasattr(nav2_msgs.srv, "Toggle"):
        assert (
            "No collision_monitor runs" in ask(rig, nav2_msgs.srv.Toggle, "collision_monitor/toggle").message
        )
    ActionServer(rig.node, action.DockRobot, "dock_robot", lambda _: action.DockRobot.Result())
    rig.logged("Leaving dock_robot to another server")

    # `ros2 lifecycle` looks for a node of that name.
    assert ("bt_navigator", f"/{rig.namespace}") in rig.node.get_node_names_and_namespaces()
    offered = ask(
        rig, GetAvailableTransitions, "bt_navigator/get_available_transitions"
    ).available_transitions
    assert [each.transition.label for each in offered] == ["deactivate", "shutdown"]


def test_a_goal_is_pre_empted_cancelled_paused_and_ended_with_the_node(rig):
    first, second = driving(rig), driving(rig, (5.0, 3.0))
    assert first.ended(ABORTED).error_code == 0
    second.handle.cancel_goal_async()
    second.ended(CANCELED)
    rig.until(lambda: not rig.base.moving)

    sent, manage = driving(rig), "lifecycle_manager_navigation/manage_nodes"
    assert ask(rig, ManageLifecycleNodes, manage, command=ManageLifecycleNodes.Request.PAUSE).success
    assert "not active" in sent.ended(ABORTED).error_msg
    rig.until(lambda: not rig.base.moving)
    assert ask(rig, GetState, "bt_navigator/get_state").current_state.label == "inactive"
    assert not ask(rig, Trigger, "lifecycle_manager_navigation/is_active").success
    assert not Sent(rig, "navigate_to_pose", pose=pose(*GOAL)).handle.accepted
    rig.goals.publish(pose(*GOAL))
    rig.stays_at_rest(15)
    assert ask(rig, ManageLifecycleNodes, manage, command=ManageLifecycleNodes.Request.RESUME).success
    rig.stays_at_rest()

    sent = driving(rig, (5.5, 0.6))
    answer = sent.handle.get_result_async()
    rig.settle()
    assert rig.exit_status("planner", signal.SIGINT) == 0
    rig.until(answer.done, "the result")
    assert answer.result().status == ABORTED and "shutting down" in answer.result().result.error_msg


def test_masks_and_a_speed_limit_are_obeyed(rig):
    keepout, slow = (2.5, 2.0, 3.5, 4.0), (4.0, 0.0, 6.0, 4.0)
    for name, kind, mask in (("keepout", 0, room(keepout)), ("speed", 1, room(slow, value=50))):
        info = CostmapFilterInfo(type=kind, filter_mask_topic=f"{name}_mask", base=0.0, multiplier=1.0)
        rig.node.create_publisher(CostmapFilterInfo, f"{name}_costmap_filter_info", LATCHED).publish(info)
        rig.node.create_publisher(OccupancyGrid, f"{name}_mask", LATCHED).publish(map_message(mask))
        rig.logged(f"Obeying the {name} mask")
    Sent(rig, "navigate_to_pose", pose=pose(*GOAL)).ended(SUCCEEDED)
    assert distance_to(keepout, rig.base.track) > 0.2
    last = [each for each in rig.paths if len(each.poses) > 5][-1]
    assert np.linalg.norm(np.diff(positions(last), axis=0), axis=1).max() <= 0.0301

    limits = rig.node.create_publisher(SpeedLimit, "speed_limit", 1)
    rig.until(limits.get_subscription_count)
    limits.publish(SpeedLimit(speed_limit=0.1))
    limits.wait_for_all_acked()
    rig.settle()
    sent = driving(rig, (5.0, 2.3))
    sent.ended(SUCCEEDED)
    assert sent.feedback[-1].navigation_time.sec >= 2


def test_both_nodes_apply_a_patch_of_the_map(rig):
    kind = pytest.importorskip("map_msgs.msg", reason="Needs map_msgs.").OccupancyGridUpdate
    patches = rig.node.create_publisher(kind, "map_updates", 10)
    rig.until(lambda: patches.get_subscription_count() == 2)
    patches.publish(kind(x=119, width=4, height=1, data=array("b", [100] * 4)))
    rig.logged("do not fit the map")
    driving(rig)
    rig.processes["planner"].send_signal(signal.SIGSTOP)
    patches.publish(kind(x=48, width=4, height=80, data=array("b", [100] * 320)))
    try:
        rig.stopped("map")
    finally:
        rig.processes["planner"].send_signal(signal.SIGCONT)
    assert rig.base.position[0] < 2.2
    rig.certificate(status="no_path")  # The planner has woken, and read the patch.
    assert Sent(rig, "compute_path_to_pose", goal=pose(*GOAL)).ended(ABORTED).error_code == 208
