"""What planner and tracker cost a small computer: the shipped Burger, with a lidar, through real ROS."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil
import rclpy
from rosgraph_msgs.msg import Clock

from benchmarks.common import ROOT, print_table
from benchmarks.speed.ros_braking import running_burger
from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.runtime.processes import private_environment

DRIVING, AT_REST, MEMORY = 0.25, 0.03, 500.0  # Of a core, and MB.
_WATCHED = 20.0  # s


def tick() -> None:
    """The system's time on /clock, at 1 kHz."""
    rclpy.init()
    clock = rclpy.create_node("clock").create_publisher(Clock, "/clock", 10)
    while True:
        time.sleep(0.001 - time.time() % 0.001)
        clock.publish(Clock(clock=stamp_of(time.time())))


@contextlib.contextmanager
def ticking() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-m", "benchmarks.speed.node_load"], cwd=ROOT) as ticker:
        try:
            yield
        finally:
            ticker.kill()


def share_of_a_core(nodes: list[psutil.Process]) -> float:
    before = sum(sum(node.cpu_times()[:2]) for node in nodes)
    time.sleep(_WATCHED)
    return (sum(sum(node.cpu_times()[:2]) for node in nodes) - before) / _WATCHED


def megabytes(nodes: list[psutil.Process]) -> tuple[float, float]:
    """Resident, with a file that both have mapped counted once, and then with it counted twice."""
    files: dict[str, int] = {}
    own = 0
    for area in (area for node in nodes for area in node.memory_maps()):
        own += area.anonymous
        files[area.path] = max(files.get(area.path, 0), area.rss - area.anonymous)
    return (own + sum(files.values())) / 1e6, sum(node.memory_info().rss for node in nodes) / 1e6


def measure(use_sim_time: bool) -> tuple[float, float, tuple[float, float]]:
    """While it drives, at rest after that, and the memory then."""
    with ticking() if use_sim_time else contextlib.nullcontext(), running_burger(use_sim_time) as burger:
        rig = burger.rig
        nodes = [psutil.Process(process.pid) for process in rig.processes.values()]
        for states in (rig.states, rig.planner_states):
            rig.until(lambda states=states: any(state["stamp"].sec for state in states[-1:]), "the clock")
        burger.cruise(6.0)
        driving = share_of_a_core(nodes)
        rig.cancel()
        time.sleep(5.0)
        return driving, share_of_a_core(nodes), megabytes(nodes)


def report(_: int) -> bool:
    os.environ.update(private_environment())
    rows = [["at most", f"{DRIVING:.0%}", f"{AT_REST:.0%}", f"{MEMORY:g}", ""]]
    for name, use_sim_time in (("the system's", False), ("`/clock` at 1 kHz", True)):
        driving, at_rest, (joint, summed) = measure(use_sim_time)
        verdict = "yes" if driving <= DRIVING and at_rest <= AT_REST and joint < MEMORY else "NO"
        rows.append([name, f"{driving:.1%}", f"{at_rest:.1%}", f"{joint:.0f} ({summed:.0f})", verdict])
    print_table(["clock", "driving", "at rest", "MB (with libraries counted twice)", "holds"], rows)
    return all("NO" not in row for row in rows)


if __name__ == "__main__":
    tick()
