"""A robot and its planner on two hosts, with the link cut and mended. Run it in an empty network namespace.

That namespace is the robot's host. The planner gets a second one, and one cable joins just the two.
"""

import math
import os
import subprocess
import sys
from pathlib import Path

sys.path[:0] = [str(folder) for folder in Path(__file__).resolve().parents[1:3]]
assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "This namespace has a network."
# Shared memory would go round the cable.
os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", FASTDDS_BUILTIN_TRANSPORTS="UDPv4")


def ip(words, host=()):
    subprocess.run([*host, "ip", *words.split()], check=True)


def drive_across(remote, folder):
    from support.rig import NEAR, Rig

    rig = Rig(folder, {"robot.speed": 0.2})
    try:
        rig.start("planner", prefix=remote, wait=False).start("tracker").drive((3.0, 2.0))
        ip("link set planner down", remote)
        rig.stopped("The planner has been silent")
        rig.stays_at_rest()
        assert rig.base.position[0] < 2.9
        rig.logged("Mission waiting")
        ip("link set planner up", remote)
        rig.arrival()
        assert math.dist(rig.base.position, (3.0, 2.0)) < NEAR
    finally:
        faults = rig.close()
    assert not faults


pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
with subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; read end"], **pipes) as holder:
    holder.stdout.readline()
    remote = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
    ip(f"link add robot type veth peer name planner netns {holder.pid}")
    for host, name, address in (((), "robot", "192.0.2.1/24"), (remote, "planner", "192.0.2.2/24")):
        for words in ("link set lo up", f"address add {address} dev {name}", f"link set {name} up"):
            ip(words, host)
    drive_across(remote, Path(sys.argv[1]))
