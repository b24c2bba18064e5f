"""Nav2's own clients against navigation.launch.py, beside Nav2's map server and AMCL, in real time."""

import math

import numpy as np
import pytest
import yaml
from PIL import Image
from support.cases import ROOT
from support.rooms import CELL, distance_to, room

pytest.importorskip("nav2_simple_commander", reason="Needs Nav2, which the ROS wheels lack.")
pytest.importorskip("ros2launch", reason="Needs `ros2 launch`, which the ROS wheels lack.")

from ament_index_python.packages import get_packages_with_prefixes
from diagnostic_msgs.msg import DiagnosticArray
from nav2_simple_commander.robot_navigator import TaskResult

from benchmarks.nav2.rig import Rig, stamped

NEEDED = {"nav2_bringup", "nav2_amcl", "nav2_map_server", "nav2_bt_navigator", "nav2_lifecycle_manager"}
if lacking := NEEDED - get_packages_with_prefixes().keys():
    pytest.skip(f"Needs Nav2's {', '.join(sorted(lacking))}.", allow_module_level=True)

PARAMETERS = ROOT / "test" / "data" / "nav2_params.yaml"
PILLAR = (1.8, 1.3, 2.2, 1.7)
WALLS = (0, 0, 4, 0.1), (0, 2.9, 4, 3), (0, 0, 0.1, 3), (3.9, 0, 4, 3), (0, 2.3, 0.6, 3)
WEST, EAST, NORTH = (1.2, 1.5, 0.0), (2.8, 1.5, 1.0), (2.0, 2.2, 0.0)


def write_map(path, *boxes):
    cells = room(*boxes, size=(4.0, 3.0)).cells
    Image.fromarray(np.where(cells[::-1], 0, 254).astype(np.uint8)).save(path.with_suffix(".pgm"))
    keys = {
        "resolution": CELL,
        "origin": [0.0, 0.0, 0.0],
        "negate": 0,
        "free_thresh": 0.2,
        "occupied_thresh": 0.65,
    }
    path.write_text(yaml.dump({"image": path.with_suffix(".pgm").name, **keys}))
    return path


@pytest.fixture(scope="module", params=["bt_navigator:=false", "bt_navigator:=true"])
def rig(request, tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("nav2")) as rig:
        rig.certificates = []

        def note(message):
            rig.certificates.append({pair.key: pair.value for pair in message.status[0].values})

        rig.commander.create_subscription(DiagnosticArray, "certificate", note, 100)
        rig.start_robot(write_map(rig.folder / "map.yaml", PILLAR, *WALLS), PARAMETERS, WEST)
        rig.start_navigation(f"params_file:={PARAMETERS}", request.param)
        rig.wait_until_active()
        yield rig
        assert rig.contacts == 0
    assert "Traceback" not in rig.log("navigation") and "has died" not in rig.log("navigation")


def finished(rig):
    assert rig.until(rig.commander.isTaskComplete)
    rig.pause(0.3)
    return rig.commander.getResult()


def is_at(rig, pose):
    x, y, yaw = rig.track[-1]
    return math.dist((x, y), pose[:2]) < 0.1 and abs(math.remainder(yaw - pose[2], math.tau)) < 0.15


def passed(rig, since, pose):
    return np.linalg.norm(np.array(rig.track[since:])[:, :2] - pose[:2], axis=1).min()


def test_go_to_pose_spends_one_alpha(rig):
    commander = rig.commander
    commander.goToPose(stamped(*EAST))
    assert rig.until(lambda: math.dist(rig.track[-1][:2], WEST[:2]) > 0.3 if rig.track else False)
    feedback = commander.getFeedback()
    assert 0.5 < feedback.distance_remaining < 1.8 and feedback.current_pose.header.frame_id == "map"
    assert finished(rig) is TaskResult.SUCCEEDED and is_at(rig, EAST)
    last = [each for each in rig.certificates if each["source"] == "goal_pose"][-1]
    assert last["mission"] == "arrived" and last["risk_total"] == last["risk_spent"]


def test_go_through_poses(rig):
    since = len(rig.track)
    rig.commander.goThroughPoses([stamped(*NORTH), stamped(*WEST)])
    assert finished(rig) is TaskResult.SUCCEEDED and is_at(rig, WEST) and passed(rig, since, NORTH) < 0.3


def test_get_path_and_follow_it(rig):
    path, since = rig.commander.getPath(stamped(*WEST), stamped(*EAST)), len(rig.track)
    points = np.array([(each.pose.position.x, each.pose.position.y) for each in path.poses])
    assert distance_to(PILLAR, points) > 0.09 and points[-1] == pytest.approx(EAST[:2])
    rig.commander.followPath(path)
    assert finished(rig) is TaskResult.SUCCEEDED and is_at(rig, EAST)
    assert max(passed(rig, since, point) for point in points) < 0.1


def test_follow_waypoints_lists_the_one_in_the_pillar(rig):
    rig.commander.followWaypoints([stamped(2.8, 2.0, 1.5), stamped(2.0, 1.5), stamped(2.4, 2.2, 3.0)])
    assert finished(rig) is TaskResult.SUCCEEDED and is_at(rig, (2.4, 2.2, 3.0))
    (missed,) = rig.commander.result_future.result().result.missed_waypoints
    assert (missed.index, missed.error_code) == (1, 206)


def test_cancel_task_stops_the_robot(rig):
    start = rig.track[-1]
    rig.commander.goToPose(stamped(0.6, 0.6))
    assert rig.until(lambda: math.dist(rig.track[-1][:2], start[:2]) > 0.2)
    rig.commander.cancelTask()
    assert finished(rig) is TaskResult.CANCELED
    rig.pause(2.0)
    rested = rig.track[-1]
    rig.pause(1.0)
    assert math.dist(rig.track[-1][:2], rested[:2]) < 0.005 and math.dist(rested[:2], start[:2]) < 0.8


def test_a_new_goal_takes_over_in_motion(rig):
    start = rig.track[-1]
    rig.commander.goToPose(stamped(0.8, 1.0))
    assert rig.until(lambda: math.dist(rig.track[-1][:2], start[:2]) > 0.2)
    rig.commander.goToPose(stamped(1.2, 2.4, 2.0))
    assert finished(rig) is TaskResult.SUCCEEDED and is_at(rig, (1.2, 2.4, 2.0))


def test_a_goal_in_an_obstacle_fails_with_its_code(rig):
    rig.commander.goToPose(stamped(2.0, 1.5))
    assert finished(rig) is TaskResult.FAILED
    assert rig.commander.result_future.result().result.error_code == 206
