"""Sensors through the real nodes, with a rig for each test. Only one rig at a time may publish /clock."""

import json
import math
import signal

import numpy as np
import pytest
import shapely
from geometry_msgs.msg import Point32, Polygon, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import Range
from support.depth import DepthSensor, pinhole, room_boxes
from support.rig import BEST_EFFORT, LATCHED, LOCKSTEP, NEAR, VOLATILE, pose
from support.rig_lidar import BOX, LEFT, RIGHT, ROBOT, ROOM, RigCamera, RigLidar, off_the_truth, touches
from support.scanning_cases import BRISK, mapped, walled
from support.wheeled import Body

HALF = BRISK | {"lidar.field_of_view": math.pi}
SENSORS = {
    "sensors.rear.topic": "rear/scan", "sensors.rear.mount": [-0.05, 0.0, 0.1, 0.0, 0.0, math.pi],
    "sensors.camera.topic": "camera/points", "sensors.camera.data_type": "PointCloud2",
    "sensors.camera.mount": [0.03, 0.0, 0.4, 0.0, 0.0, 0.0], "robot.height": 0.9,
    "sensors.sonar.data_type": "Range",
}  # fmt: skip


def sector_origins(rig):
    return np.reshape(json.loads(rig.states[-1]["view"]), (-1, 6))[:, :2].tolist()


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


def test_each_declared_sensor_is_awaited_and_then_counts(make_rig):
    rig = make_rig(ROBOT | SENSORS | LOCKSTEP, robot=False)
    rig.base.place(*LEFT, 0.0)
    RigLidar(rig, HALF, ROOM)
    behind, table = shapely.box(0.3, 1.3, 0.5, 1.7), (*BOX, 0.6, 0.63)
    RigLidar(rig, HALF, ROOM | behind, "rear", topic="rear/scan", mount=(-0.05, 0.0, math.pi))
    camera = RigCamera(rig, DepthSensor(pinhole(), (0.03, 0.0, 0.4)), room_boxes(5.0, 3.0, table))
    seen = rig.record(OccupancyGrid, "seen_space", qos=LATCHED)
    rig.run_in_lockstep().start("planner", "tracker").show(mapped(ROOM).grid)
    rig.until(lambda: "/sonar'" in rig.states[-1]["lidar_fault"], "the tracker to miss the sonar")

    sonar, echo = (
        rig.node.create_publisher(Range, "sonar", BEST_EFFORT),
        Range(field_of_view=0.3, max_range=1.0),
    )
    echo.range = math.inf
    rig.node.create_timer(0.05, lambda: sonar.publish(echo))
    rig.until(lambda: rig.states[-1]["lidar_fault"] == "" and seen, "all sensors")
    rig.until(lambda: rig.ask((0.5, 1.5), None)[1]["status"] == "goal_occupied", "the box behind")
    rig.send(pose(*RIGHT), status="ok")
    rig.arrival_in_step()
    assert math.dist(rig.base.position, RIGHT) < NEAR and not touches(rig, ROOM | shapely.box(*BOX))

    camera.is_silent, cameras_sector = True, json.loads(rig.states[-1]["fullest_view"])
    rig.until(lambda: cameras_sector[:2] not in sector_origins(rig), "the camera to be missed")
    assert len(json.loads(rig.states[-1]["fullest_view"])) == 6
    rig.send(pose(4.5, 1.5))
    rig.stopped("camera/points' has been silent")
    assert rig.base.position[0] < RIGHT[0] + NEAR


def test_a_footprint_on_nav2s_topic_is_padded_and_used_at_once(make_rig):
    doors = walled(5.0, 3.0, (2.5, 0.0, 2.6, 0.3), (2.5, 0.8, 2.6, 1.7), (2.5, 2.8, 2.6, 3.0))
    rig = make_rig(ROBOT | LOCKSTEP | {"footprint_padding": 0.05}, robot=False)
    rig.base.place(0.7, 0.55, 0.0)
    RigLidar(rig, BRISK, doors)
    footprints = rig.node.create_publisher(Polygon, "local_costmap/footprint", LATCHED)
    rig.run_in_lockstep().start("planner", "tracker").show(mapped(doors).grid)
    rig.until(lambda: "pose" in rig.states[-1], "a match")
    rig.send(pose(4.3, 0.55), status="ok")
    rig.until(lambda: rig.base.position[0] > 1.0)

    def publish(half_width):
        corners = np.array([[0.1, half_width], [-0.1, half_width], [-0.1, -half_width], [0.1, -half_width]])
        footprints.publish(Polygon(points=[Point32(x=x, y=y) for x, y in corners]))
        return corners + 0.05 * np.sign(corners)

    padded = publish(0.22)
    certified = rig.until(lambda: [each for each in rig.certificates if "footprint" in each], "a certificate")
    assert json.loads(certified[0]["footprint"]) == pytest.approx(padded.ravel())
    rig.arrival_in_step()
    track = np.vstack([np.transpose(rig.base.track[: len(rig.base.yaws)]), rig.base.yaws])
    assert track[1].max() > 1.9 and not Body({"robot.footprint": padded}, doors).touches(track).any()

    rig.send(pose(4.3, 2.5, math.pi / 2), status="ok")
    rig.until(lambda: rig.base.moving)
    rig.processes["planner"].send_signal(signal.SIGSTOP)
    try:
        publish(0.25)
        rig.stopped("The footprint has changed")
    finally:
        rig.processes["planner"].send_signal(signal.SIGCONT)
