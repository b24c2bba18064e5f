"""A robot that was told nothing drives with the wheels and the pushes of each MRCLAM recording, as they came.

`mrclam.py` names the data. The localiser is exact, as Vicon is. A second run says so, for less margin.
"""

import argparse
import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import poisson
from tqdm import tqdm

from benchmarks.validation.mrclam import CREATE, read_track
from mcmp_ros import Box, Navigator, World
from mcmp_ros.calibration.pose_fit import fit_base
from mcmp_ros.calibration.recording import Recording
from mcmp_ros.calibration.residuals import Stretch, stretches_of
from mcmp_ros.calibration.screening import driving_samples

WALL = np.array([[1.4, 0.0], [1.6, 1.3]])  # Each trip goes round its end.
GOALS = ((2.4, 1.0), (0.6, 1.0))
LONGEST = 200.0  # s
_SKIPPED = 300  # pushes after a failure, so that a robot which gets no plan comes to an end
_TICKS = 10  # in a control step


def recorded(commands_file: Path) -> list[Stretch]:
    truth = read_track(commands_file.with_name(commands_file.name.replace("Odometry", "Groundtruth")))
    recording = Recording(read_track(commands_file), truth, truth)
    motion = fit_base(recording, CREATE.robot, *driving_samples(recording, CREATE)[:2]).motion
    return stretches_of(recording, CREATE.robot, motion)


def trips(stretches: list[Stretch], told: dict[str, float]) -> Iterator[tuple[str, float, float]]:
    """The end, the risk claimed and the least clearance of each trip, until the pushes have run out."""
    dt, radius, response = CREATE.robot.dt, CREATE.robot.radius, stretches[0].response
    navigator = Navigator(CREATE.updated(told), World.from_shapes([[0, 3], [0, 2.6]], [Box(*WALL)]))
    pushes = deque(np.vstack([stretch.pushes for stretch in stretches]))
    sent = deque([np.zeros(3)] * round(response.delay / dt * _TICKS))
    kept = math.exp(-dt / _TICKS / max(response.lag, 1e-9))
    pose, wheels, now = np.array([*GOALS[1], 0.0]), np.zeros(3), 0.0
    for goal in itertools.cycle(GOALS):
        navigator.set_goal(goal)
        end, clearance = now + LONGEST, math.inf
        while navigator.phase in ("waiting", "driving") and now < end:
            if not pushes:
                return
            navigator.observe_pose(now, pose, wheels)
            command = np.array(navigator.step(now))
            push = pushes.popleft() if command.any() else np.zeros(3)
            for _ in range(_TICKS):
                sent.append(command)
                wheels = kept * wheels + (1 - kept) * sent.popleft()
                ahead, left, turn = (wheels * dt + push) / _TICKS
                moved = complex(ahead, left) * np.exp(1j * (pose[2] + turn / 2))
                pose = pose + np.array([moved.real, moved.imag, turn])
            now, clearance = now + dt, min(clearance, math.dist(pose[:2], pose[:2].clip(*WALL)) - radius)
        ending = "contact" if clearance < 0 else str(navigator.phase)
        yield ending, navigator.risk_spent + navigator.risk_imposed, clearance
        if ending != "arrived":
            print(f"  {ending} after {now:.0f} s: {navigator.message}")
            navigator.cancel()
            pose, wheels, now = np.array([*goal, 0.0]), np.zeros(3), now + 10.0
            pushes = deque(itertools.islice(pushes, _SKIPPED, None))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds MRCLAM_Dataset6 and MRCLAM_Dataset7")
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("MRCLAM_Dataset[67]/Robot?_Odometry.dat"))
    if not files:
        parser.error(f"{arguments.folder} has no MRCLAM_Dataset6/Robot1_Odometry.dat or the like.")
    recordings, holds = [recorded(file) for file in tqdm(files, disable=None, leave=False)], True
    exact = {"noise.bias": 0.0, "noise.yaw_bias": 0.0, "noise.measurement": 1e-6, "noise.initial": 1e-5}
    for label, told in (("nothing", {}), ("that its localiser is exact", exact)):
        endings, risks, clearances = zip(
            *(trip for each in recordings for trip in trips(each, told)), strict=True
        )
        chance = poisson.sf(endings.count("contact") - 1, sum(risks))
        holds &= chance > 0.025 and endings.count("arrived") >= 0.9 * len(endings)
        print(
            f"Told {label}: {dict(Counter(endings))}. The risks claimed add up to {sum(risks):.2f} "
            f"(p = {chance:.2g}). Clearance: median {np.median(clearances):.3f} m, "
            f"least {min(clearances):.3f} m."
        )
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
