"""Recordings of a robot with known noise, from a simulation that shares no code with the fit."""

import math

import numpy as np

from mcmp_ros.calibration.recording import Recording, Track

TICK = 0.02
EPOCH = 1_700_000_000.0


def drive(
    *, seconds=300, seed=0, process=4e-4, white=0.02, bias=0.0, bias_time=3.0, lag=0.0, offset=0.0,
    odometry_every=1, rests=False, gain=1.0, shape=((1, 0), (0, 1)), shape_turns=False,
):  # fmt: skip
    """Wander under feedback, commanded at 10 Hz. An `offset` makes it a differential drive.

    `shape` multiplies the process noise, in the robot's frame if `shape_turns`.
    """
    random = np.random.default_rng(seed)
    ticks = round(seconds / TICK)
    pushes = random.normal(size=(ticks, 2)) @ np.transpose(shape) @ [1, 1j] * math.sqrt(process * TICK)
    kicks, flicker = random.normal(size=(2, ticks, 2)) @ [1, 1j]
    decay = math.exp(-TICK / bias_time)
    axle, yaw, slow = 0j, 0.3, bias * kicks[-1]
    commands, odometry, truth = [], [], []
    queue = [(0.0, 0.0, 0.0)] * round(lag / TICK)
    for tick in range(ticks):
        now, facing = tick * TICK, complex(math.cos(yaw), math.sin(yaw))
        slow = decay * slow + bias * math.sqrt(1 - decay**2) * kicks[tick]
        if tick % odometry_every == 0:
            seen = axle + slow + white * flicker[tick]
            odometry.append((now, seen.real, seen.imag, math.remainder(yaw, math.tau)))
        truth.append((now, axle.real, axle.imag, math.remainder(yaw, math.tau)))
        if tick % 5 == 0:
            target = complex(2 * math.sin(0.2 * now), 1.5 * math.sin(0.31 * now))
            wish = (target - seen - offset * facing) / facing
            command = (
                (wish.real, 0.0, wish.imag / offset) if offset else (wish.real, wish.imag, math.sin(now / 3))
            )
            if rests and now % 40 > 20:
                command = (0.0, 0.0, 0.0)
            commands.append((now, *command))
        queue.append(command)
        forward, leftward, turn = queue.pop(0)
        if forward or leftward or turn:
            halfway = yaw + turn * TICK / 2
            axle += gain * complex(forward, leftward) * complex(math.cos(halfway), math.sin(halfway)) * TICK
            axle += pushes[tick] * (facing if shape_turns else 1)
            yaw += turn * TICK
    return Recording(
        *(Track(EPOCH + rows[:, 0], rows[:, 1:]) for rows in map(np.array, (commands, odometry, truth)))
    )


def topics_of(recording, twist="Twist", truth="Odometry"):
    return {
        "/cmd_vel": (twist, recording.commands, "base_link"),
        "/odom": ("Odometry", recording.odometry, "map"),
        "/ground_truth": (truth, recording.truth, "map"),
    }


def write_bag(path, topics, *, storage="sqlite3", recorded=lambda stamp: stamp, transforms=(), foreign=()):
    """`topics` maps a name to (type, Track, frame). `recorded` gives the recorder's time for a stamp.

    `transforms` are (topic, parent, child, Track, how far ahead it is stamped), and `foreign` topics are
    (name, type, definition, serialisation), each with one message that nothing can decode.
    """
    from rosbags.rosbag2 import StoragePlugin, Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    entries = []
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        for topic, (kind, track, frame) in topics.items():
            package = {"Odometry": "nav_msgs", "TFMessage": "tf2_msgs"}.get(kind, "geometry_msgs")
            link = writer.add_connection(topic, f"{package}/msg/{kind}", typestore=store)
            for stamp, values in zip(track.times, track.values, strict=True):
                data = store.serialize_cdr(_message(store, kind, stamp, values, frame), link.msgtype)
                entries.append((link, round(recorded(stamp) * 1e9), data))
        tf_links = {
            topic: writer.add_connection(topic, "tf2_msgs/msg/TFMessage", typestore=store)
            for topic in {each[0] for each in transforms}
        }
        for topic, parent, child, track, ahead in transforms:
            for sent, values in zip(track.times, track.values, strict=True):
                message = _message(store, "TFMessage", sent + ahead, values, parent, child)
                data = store.serialize_cdr(message, "tf2_msgs/msg/TFMessage")
                entries.append((tf_links[topic], round(recorded(sent) * 1e9), data))
        for topic, kind, definition, serialisation in foreign:
            link = writer.add_connection(
                topic,
                kind,
                msgdef=definition,
                rihs01="RIHS01_" + "0" * 64,
                serialization_format=serialisation,
            )
            entries.append((link, entries[0][1], b"?"))
        for entry in sorted(entries, key=lambda entry: entry[1]):
            writer.write(*entry)
    return path


def _message(store, kind, stamp, values, frame, child="odom"):
    def make(name, *fields, package="geometry_msgs"):
        return store.types[f"{package}/msg/{name}"](*fields)

    x, y, angle = values
    time = make("Time", int(stamp), int(stamp % 1 * 1e9), package="builtin_interfaces")
    header = make("Header", time, frame, package="std_msgs")
    twist = make("Twist", make("Vector3", x, y, 0), make("Vector3", 0, 0, angle))
    rotation = make("Quaternion", 0, 0, math.sin(angle / 2), math.cos(angle / 2))
    pose = make("Pose", make("Point", x, y, 0), rotation)
    if kind == "Odometry":
        parts = (
            make("PoseWithCovariance", pose, np.zeros(36)),
            make("TwistWithCovariance", twist, np.zeros(36)),
        )
        return make(kind, header, "base_link", *parts, package="nav_msgs")
    if kind == "TFMessage":
        link = make("TransformStamped", header, child, make("Transform", twist.linear, rotation))
        return make(kind, [link], package="tf2_msgs")
    return twist if kind == "Twist" else make(kind, header, twist if kind == "TwistStamped" else pose)
