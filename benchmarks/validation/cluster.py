"""One seed gives one result: locally, on two Dask workers, when one is killed, and after a resume.

python -m benchmarks.validation.cluster [SCENARIO] [--episodes N] [--alpha A]

It needs root. The scheduler and the command share one network namespace, each worker has another, and veth
pairs join them to a bridge in the first. No packet can leave those. The folder with the scenario and the
record is hidden from the workers, and mcmp_ros from the scheduler.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT, print_table
from mcmp_ros.files.scenario import files_of_world

HOSTS = {"head": "192.0.2.1", "first": "192.0.2.2", "second": "192.0.2.3"}
SCHEDULER = f"tcp://{HOSTS['head']}:8786"
PATIENCE = 900  # s
# Run in the head's namespace: waits for that many workers, and prints how many tasks each has finished.
TASKS_DONE = """
import json, sys, distributed
with distributed.Client(sys.argv[1]) as client:
    client.wait_for_workers(int(sys.argv[2]), timeout=120)
    print(json.dumps(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())))
"""


def namespace(host: str) -> str:
    return f"mcmp-{os.getpid()}-{host}"


def ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)


@contextmanager
def network() -> Iterator[None]:
    head = namespace("head")
    with ExitStack() as stack:
        for host, address in HOSTS.items():
            name = namespace(host)
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            if name == head:
                ip(f"-n {head} link add eth0 type bridge")
            else:
                ip(f"-n {head} link add {host} type veth peer name eth0 netns {name}")
                ip(f"-n {head} link set {host} master eth0 up")
            for words in ("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up"):
                ip(f"-n {name} {words}")
        yield


class Cluster:
    """Starts processes on the hosts, and kills them when `stack` closes."""

    def __init__(self, stack: ExitStack, folder: Path, words: list[str]) -> None:
        self._stack, self._folder, self._words = stack, folder, words
        self._scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._log = stack.enter_context((self._scratch / "log").open("a"))

    def start_scheduler(self) -> subprocess.Popen[str]:
        without = "import sys; sys.modules['mcmp_ros'] = None; from dask.__main__ import main; main()"
        options = ["--host", HOSTS["head"], "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self._start("head", sys.executable, "-c", without, "scheduler", *options)

    def start_worker(self, host: str) -> subprocess.Popen[str]:
        hide = [
            "sh",
            "-c",
            'mount -t tmpfs none "$0" && exec "$@"',
            str(self._folder),
        ]  # Its mounts are its own.
        options = ["--host", HOSTS[host], "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0"]
        return self._start(host, *hide, sys.executable, "-m", "dask", "worker", SCHEDULER, *options)

    def tasks_done(self, workers: int) -> list[int]:
        probe = self._start("head", sys.executable, "-c", TASKS_DONE, SCHEDULER, str(workers))
        return self.result(probe)

    def simulate(self, *options: str | Path) -> subprocess.Popen[str]:
        words = [*self._words, "--json", *map(str, options)]
        return self._start("head", sys.executable, "-m", "mcmp_ros", "simulate", *words)

    def result(self, process: subprocess.Popen[str], status: int = 0) -> Any:
        output = process.communicate(timeout=PATIENCE)[0]
        if process.returncode != status:
            raise SystemExit(
                f"{Path(self._log.name).read_text()}\n{process.args!r} ended with {process.returncode}."
            )
        return json.loads(output)

    def _start(self, host: str, *command: str) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            ["ip", "netns", "exec", namespace(host), *command], stdout=subprocess.PIPE, stderr=self._log,
            cwd=self._scratch, text=True,
            env=os.environ | {"PYTHONPATH": str(ROOT), "MCMP_THREADS": "1", "OPENBLAS_NUM_THREADS": "1",
                              "DASK_TEMPORARY_DIRECTORY": str(self._scratch)},
        )  # fmt: skip
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


def trips_in(record: Path) -> int:
    lines = record.read_text().split("\n")[1:-1] if record.exists() else []
    return sum(json.loads(line)["episodes"] for line in lines)


def wait_for(record: Path, trips: float, command: subprocess.Popen[str]) -> int:
    """Until the running `command` has recorded that many. Returns how many it has."""
    deadline = time.monotonic() + PATIENCE
    while (count := trips_in(record)) < trips and command.poll() is None and time.monotonic() < deadline:
        time.sleep(0.05)
    if count < trips or command.poll() is not None:
        raise SystemExit(f"The campaign could not be caught midway, at {count} trips. Raise --episodes.")
    return count


def runs(cluster: Cluster, folder: Path, episodes: int) -> Iterator[tuple[str, Any]]:
    """What was done, and the JSON result."""

    def midway(name: str) -> tuple[subprocess.Popen[str], Path, int]:
        command = cluster.simulate("--scheduler", SCHEDULER, "--record", folder / name)
        return command, folder / name, wait_for(folder / name, episodes / 3, command)

    yield "one local process", cluster.result(cluster.simulate())
    scheduler, _, second = cluster.start_scheduler(), *map(cluster.start_worker, ("first", "second"))
    cluster.tasks_done(workers=2)
    result = cluster.result(cluster.simulate("--scheduler", SCHEDULER))
    if min(shares := cluster.tasks_done(workers=2)) < 2:
        raise SystemExit(f"The workers did not share the campaign: they ran {shares} tasks.")
    yield f"two workers, which ran {shares[0]} and {shares[1]} tasks", result

    command, _, count = midway("worker.jsonl")
    second.kill()
    yield f"one worker killed after {count:,} trips", cluster.result(command)

    cluster.start_worker("second")
    cluster.tasks_done(workers=2)
    command, record, _ = midway("command.jsonl")
    command.kill()
    command.wait()
    os.truncate(record, record.stat().st_size - 40)
    count, resumed = trips_in(record), cluster.simulate("--scheduler", SCHEDULER, "--record", record)
    yield f"command killed, record cut mid-line, resumed from {count:,} trips", cluster.result(resumed)

    command, record, _ = midway("scheduler.jsonl")
    scheduler.kill()
    if "was lost" not in (said := cluster.result(command, status=2)["message"]):
        raise SystemExit(f"Without its scheduler, the command said: {said}")
    count = trips_in(record)
    yield (
        f"scheduler killed, resumed locally from {count:,} trips",
        cluster.result(cluster.simulate("--record", record)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", type=Path, default=ROOT / "scenarios/thin_wall.yaml")
    parser.add_argument("--episodes", type=int, default=2000)
    parser.add_argument("--alpha", default="0.05")
    arguments = parser.parse_args()
    if os.geteuid() or not shutil.which("ip"):
        raise SystemExit("Network namespaces take root, and the command `ip` of iproute2.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Terminated."))  # So that the namespaces are removed.
    with network(), tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        for path in files_of_world(arguments.scenario.absolute()):
            copy = folder / os.path.abspath(path).lstrip(os.sep)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
        scenario = folder / os.path.abspath(arguments.scenario).lstrip(os.sep)
        words = [str(scenario), "--episodes", str(arguments.episodes), "--alpha", arguments.alpha]
        print_table(["run", "trips", "collisions", "arrivals", "replans", "same JSON"], [])
        results = []
        for what, result in runs(Cluster(stack, folder, words), folder, arguments.episodes):
            results.append(result)
            counts = " | ".join(
                f"{result[key]:,}" for key in ("episodes", "collisions", "arrivals", "replans")
            )
            print(f"| {what} | {counts} | {'yes' if result == results[0] else 'NO'} |", flush=True)
    sys.exit(any(result != results[0] for result in results))


if __name__ == "__main__":
    main()
