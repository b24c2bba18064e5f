"""Calibrates bags of a simulated unicycle whose errors are known, and replays a fresh drive with each fit."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mcmp_ros.calibration.bag import read_bag
from mcmp_ros.calibration.calibrate import calibrate
from mcmp_ros.calibration.pose_fit import fit_base
from mcmp_ros.calibration.replay import Replay, replay
from mcmp_ros.calibration.residuals import stretches_of
from mcmp_ros.calibration.screening import driving_samples
from mcmp_ros.settings import Settings

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support.base_recordings import LOCALISER, PLAIN, WHEELS, wander
from support.recordings import topics_of, write_bag

UNICYCLE = Settings().updated({"robot.model": "unicycle"})
KNOWN = {
    "robot.delay": 0.15, "robot.lag": 0.2, "noise.scale": 0.08, "noise.process": 1e-4, "noise.heading": 2e-4,
    "noise.slip": 0.02, "noise.yaw_slip": 0.04, "noise.slip_time": 1.5, "noise.turning": 4.0,
    "noise.measurement": 1e-5, "noise.measurement[yaw]": 1e-5, "noise.bias": 0.03, "noise.yaw_bias": 0.02,
    "noise.bias_time": 3.0, "noise.offset": 0.05,
}  # fmt: skip
CASES = {
    "all errors, ground truth": (PLAIN | WHEELS | LOCALISER, None),
    "all errors, no ground truth": (PLAIN | WHEELS | LOCALISER, ""),
    "the wheels' errors, no ground truth": (PLAIN | WHEELS, ""),
    "white noise only, no ground truth": (PLAIN, ""),
}


def measured(errors: dict[str, float], truth: str | None, seed: int) -> tuple[list[float], Replay, float]:
    """The estimates, a replay of another drive with its true poses, and the CPU time of the calibration."""
    with tempfile.TemporaryDirectory() as folder:
        bag = write_bag(Path(folder) / "bag", topics_of(wander(**errors, seed=seed)), storage="mcap")
        began = time.process_time()
        result = calibrate(read_bag(bag, truth=truth), UNICYCLE)
        seconds = time.process_time() - began
    fresh = wander(**errors, seed=1000 + seed)
    motion = fit_base(fresh, UNICYCLE.robot, *driving_samples(fresh, UNICYCLE)[:2]).motion
    outcome = replay(stretches_of(fresh, UNICYCLE.robot, motion), UNICYCLE.updated(result.values()))
    return [result.noise[name].estimate if name in result.noise else 0.0 for name in KNOWN], outcome, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    columns = []
    print("| recording | touches | replayed ÷ predicted RMS: along, across, yaw | CPU |\n|---|---|---|---|")
    for case, (errors, truth) in CASES.items():
        runs = (measured(errors, truth, seed) for seed in tqdm(seeds, case, disable=None, leave=False))
        estimates, outcomes, seconds = zip(*runs, strict=True)
        ratios, pooled = np.transpose(estimates / np.array([*KNOWN.values()])), Replay.joined(outcomes)
        columns.append([f"{np.median(row):.2f} ({row.min():.2f} to {row.max():.2f})" for row in ratios])
        failed = pooled.touched | pooled.stopped
        shares = ", ".join(f"{x:.2f}" for x in np.sqrt(pooled.observed.sum(0) / pooled.predicted.sum(0)))
        print(
            f"| {case} | {failed.sum()} of {len(failed)} | {shares} | {np.median(seconds):.0f} s |",
            flush=True,
        )
    print(
        "\n| estimate ÷ listed value | value | "
        + " | ".join(CASES)
        + " |\n"
        + "|---" * (len(CASES) + 2)
        + "|"
    )
    for (name, value), *spans in zip(KNOWN.items(), *columns, strict=True):
        print(f"| `{name}` | {value:g} | " + " | ".join(spans) + " |")


if __name__ == "__main__":
    main()
