"""A robot with a lidar and no map, through the real nodes."""

import math

import shapely
from rig import LOCKSTEP, NEAR, VOLATILE, pose
from rig_lidar import BOX, ROBOT, ROOM, RigLidar, touches
from scanning_cases import BRISK, mapped


def test_it_drives_without_a_map_until_one_comes(make_rig):
    def in_odom(odometry):
        odometry.header.frame_id = frame
        return odometry

    by_wheels = {"blank_map_size": 12.0, "noise.bias": 0.01, "noise.yaw_bias": 0.01}
    rig, frame = make_rig(ROBOT | LOCKSTEP | by_wheels, robot=False), "odom"
    obstacles = ROOM | shapely.box(*BOX)
    rig.base.place(1.6, 1.5)
    lidar = RigLidar(rig, BRISK, obstacles, "laser", VOLATILE)
    lidar.localise = in_odom
    rig.run_in_lockstep().start("planner", "tracker")
    rig.until(lambda: "set lidar_mount" in rig.ask(pose(3.1, 1.5, frame="odom"), None)[1]["message"])

    lidar.frame = ""
    rig.send(pose(3.1, 1.5, frame="odom"), status="ok")
    rig.arrival()
    assert math.dist(rig.base.position, (3.1, 1.5)) < NEAR and not touches(rig, obstacles)
    assert rig.paths[-1].header.frame_id == "odom" and "pose" not in rig.states[-1]

    frame = "map"
    rig.show(mapped(ROOM).grid)
    rig.until(lambda: "pose" in rig.states[-1], "a match to the map")
    rig.until(lambda: rig.ask((4.0, 1.5), None)[1]["status"] == "ok", "a plan on the map")
