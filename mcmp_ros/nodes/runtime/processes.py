"""Starts nodes as processes without `ros2 launch`, which the ROS wheels lack."""

import json
import os
import random
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any


def private_environment() -> dict[str, str]:
    """Variables that keep a ROS graph on this host, and apart from the one that a real robot may use."""
    in_use = os.environ.get("ROS_DOMAIN_ID", "0")
    domain = random.SystemRandom().choice([str(number) for number in range(1, 101) if str(number) != in_use])
    return {"ROS_DOMAIN_ID": domain, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def node_command(
    name: str,
    parameters: Mapping[str, Any] | None = None,
    namespace: str = "",
    params_file: Path | None = None,
) -> list[str]:
    """The words that run the node `name`. `parameters` win over `params_file`."""
    words = [sys.executable, "-m", f"mcmp_ros.nodes.{name}", "--ros-args"]
    words += ["--params-file", str(params_file)] if params_file else []
    words += ["-r", f"__ns:=/{namespace.strip('/')}"] if namespace else []
    for key, value in (parameters or {}).items():
        words += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
    return words


def start_node(command: Sequence[str], log: IO[Any] | None = None) -> "subprocess.Popen[bytes]":
    """Run a `node_command` on this very package, with its output in `log`."""
    search_path = [str(Path(__file__).absolute().parents[3]), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))}
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment)


def stop_processes(processes: Iterable["subprocess.Popen[bytes]"], patience: float = 10.0) -> None:
    """Interrupt each, and kill any that has not ended after `patience` seconds."""
    running = [process for process in processes if process.poll() is None]
    for process in running:
        process.send_signal(signal.SIGINT)
    for process in running:
        try:
            process.wait(patience)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
