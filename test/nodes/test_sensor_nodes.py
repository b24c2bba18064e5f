"""Sensors through the real nodes, with a rig for each test. Only one rig at a time may publish /clock."""

import pytest
import shapely
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.rig import LOCKSTEP, VOLATILE
from support.rig_lidar import BOX, LEFT, RIGHT, ROBOT, ROOM, RigLidar, off_the_truth
from support.scanning_cases import BRISK, mapped


def test_nodes_that_are_told_of_no_lidar_use_one_and_publish_the_pose(make_rig):
    told = {name: value for name, value in ROBOT.items() if not name.startswith("lidar.")}
    rig = make_rig(told | LOCKSTEP, robot=False)
    rig.base.place(*LEFT, 0.0)
    RigLidar(rig, BRISK, ROOM | shapely.box(*BOX)).localise = off_the_truth
    poses = rig.record(PoseWithCovarianceStamped, "pose_estimate", lambda message: message, VOLATILE)
    rig.run_in_lockstep().start("planner", "tracker").show(mapped(ROOM).grid)
    rig.until(lambda: "pose" in rig.states[-1], "a match")
    rig.until(lambda: poses and 0 < poses[-1].pose.covariance[0] < 0.03**2, "the pose")
    place = poses[-1].pose.pose.position
    assert poses[-1].header.frame_id == "map" and (place.x, place.y) == pytest.approx(LEFT, abs=0.02)
    assert "information" in rig.send(RIGHT, status="ok")
    rig.arrival_in_step()
