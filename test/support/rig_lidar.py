"""The lidar of scanning.py on a Rig's robot, and a room for it."""

import threading
import time
from array import array

import numpy as np
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header
from support.rig import BEST_EFFORT
from support.scanning import Lidar, Scene
from support.scanning_cases import BRISK, walled
from support.wheeled import Body

ROBOT = BRISK | {
    "noise.bias": 0.01,
    "noise.yaw_bias": 0.01,
    "robot.lag": 0.0,
    "robot.footprint": np.ravel(BRISK["robot.footprint"]).tolist(),
}
ROOM = walled(5.0, 3.0, (0.0, 2.4, 0.8, 3.0), (3.0, 0.0, 3.4, 0.4))
BOX = (2.2, 1.3, 2.6, 1.7)
LEFT, RIGHT = (1.0, 1.5), (3.6, 1.5)
LOCALISER_ERROR = 0.08  # m


def off_the_truth(odometry):
    odometry.pose.pose.position.y += LOCALISER_ERROR
    return odometry


def touches(rig, obstacles):
    count = len(rig.base.yaws)
    poses = np.vstack([np.transpose(rig.base.track[:count]), rig.base.yaws[:count]])
    return Body(BRISK, obstacles).touches(poses).any()


def scan_message(stamp, frame, ranges, angle_min, increment, reach):
    message = LaserScan(angle_min=angle_min, angle_increment=increment, range_max=reach)
    message.header.stamp, message.header.frame_id = stamp, frame
    message.angle_max, message.ranges = angle_min + increment * (len(ranges) - 1), ranges.tolist()
    return message


def points_message(header, points, kind="<f4", rows=1, padding=0):
    """With a fourth field, as cameras have, and so many bytes after each row."""
    size, data = int(kind[-1]), np.pad(points, ((0, 0), (0, 1))).astype(kind).reshape(rows, -1).view(np.uint8)
    datatype, data = (
        PointField.FLOAT32 if size == 4 else PointField.FLOAT64,
        np.pad(data, ((0, 0), (0, padding))),
    )
    fields = [
        PointField(name=name, offset=size * at, datatype=datatype, count=1) for at, name in enumerate("xyzi")
    ]
    return PointCloud2(
        header=header, height=rows, width=len(points) // rows, fields=fields, is_bigendian=kind[0] == ">",
        point_step=4 * size, row_step=data.shape[1], data=array("B", data.tobytes()),
    )  # fmt: skip


class RigLidar:
    """Sends a scan of `scene` ahead of every `every`-th odometry message. `tamper` may change or drop it."""

    def __init__(
        self, rig, values, obstacles, frame="base_link", qos=BEST_EFFORT, every=2, topic="scan", **mounting
    ):
        self.rig, self.scene, self.frame, self.every = rig, Scene(obstacles), frame, every
        self.lidar = Lidar(values, np.random.default_rng(0), **mounting)
        self.tamper, self.localise = (lambda scan: scan), rig.base.tamper
        self._ticks, self._turn = 0, threading.Lock()
        self.publisher = rig.node.create_publisher(LaserScan, topic, qos)
        rig.base.tamper = self._scan

    def show(self, scene):
        """Change the scene, and scan it out of turn. Returns when that scan was published."""
        with self._turn:
            self.scene = scene
            return self._send(self.rig.node.get_clock().now().to_msg())

    def _scan(self, odometry):
        self._ticks += 1
        if self._ticks % self.every == 0:
            with self._turn:
                self._send(odometry.header.stamp)
        return self.localise(odometry)

    def _send(self, stamp):
        base = self.rig.base
        ranges, first, increment, reach, _ = self.lidar.scan(self.scene, (*base.position, base.yaw))
        sense = np.sign(increment)  # Upside down, it still turns left about its own z.
        message = self.tamper(
            scan_message(stamp, self.frame, ranges, sense * first, sense * increment, reach)
        )
        published = time.time()
        if message is not None:
            self.publisher.publish(message)
        return published


class RigCamera:
    """Sends the cloud of a DepthSensor among `boxes`, in its own frame, with every second odometry."""

    def __init__(self, rig, sensor, boxes, topic="camera/points"):
        self.rig, self.sensor, self.boxes, self.is_silent, self._ticks = rig, sensor, boxes, False, 0
        self._publisher = rig.node.create_publisher(PointCloud2, topic, BEST_EFFORT)
        self._next, rig.base.tamper = rig.base.tamper, self._look

    def _look(self, odometry):
        self._ticks, base = self._ticks + 1, self.rig.base
        if self._ticks % 2 == 0 and not self.is_silent:
            points = self.sensor.points(self.boxes, (*base.position, base.yaw)) - self.sensor.origin
            self._publisher.publish(
                points_message(Header(stamp=odometry.header.stamp, frame_id="camera"), points)
            )
        return self._next(odometry)
