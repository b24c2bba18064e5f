"""Runs `ros2 launch mcmp_ros` from this checkout, with no colcon build."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from benchmarks.common import ROOT


def install_checkout(prefix: Path) -> None:
    """Lay this checkout out as colcon would, so that `ros2 launch mcmp_ros` runs it."""
    marker, programs = prefix / "share/ament_index/resource_index/packages/mcmp_ros", prefix / "lib/mcmp_ros"
    for folder in (marker.parent, programs, prefix / "share/mcmp_ros"):
        folder.mkdir(parents=True)
    marker.touch()
    for name in ("launch", "config", "maps", "gazebo"):
        shutil.copytree(ROOT / name, prefix / "share/mcmp_ros" / name)
    nodes = ("planner", "navigation", "tracker", "simulator", "gazebo_noise")
    for name, module in {"mcmp": "mcmp_ros", **{node: f"mcmp_ros.nodes.{node}" for node in nodes}}.items():
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m {module} "$@"\n')
        (programs / name).chmod(0o755)


def launch_environment(folder: Path) -> dict[str, str]:
    """Install the checkout in `folder`, which also takes the logs. Gazebo's traffic stays on loopback."""
    install_checkout(folder / "install")
    return os.environ | {
        "AMENT_PREFIX_PATH": f"{folder / 'install'}:{os.environ.get('AMENT_PREFIX_PATH', '')}",
        "PYTHONPATH": f"{ROOT}:{os.environ.get('PYTHONPATH', '')}",
        "ROS_LOG_DIR": str(folder / "log"),
        "PYTHONUNBUFFERED": "1",
        "GZ_IP": "127.0.0.1",
        "GZ_PARTITION": f"mcmp{os.getpid()}",
    }


def start_group(command: Collection[object], environment: dict[str, str], log: Path) -> subprocess.Popen:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job's children ignore it.
    with log.open("a") as output:
        return subprocess.Popen(
            [str(word) for word in command], stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            env=environment, start_new_session=True,
        )  # fmt: skip


def stop_groups(leaders: Collection[subprocess.Popen]) -> None:
    """Interrupt each, and then kill whatever it has left."""
    for process in leaders:
        process.send_signal(signal.SIGINT)
    for process in leaders:
        with suppress(subprocess.TimeoutExpired):
            process.wait(15)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
