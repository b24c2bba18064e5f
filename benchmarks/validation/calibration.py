"""Fits rosbag2 recordings whose noise is known, and prints how close the fits come."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mcmp_ros.calibration.bag import read_bag
from mcmp_ros.calibration.calibrate import Calibration, calibrate
from mcmp_ros.calibration.recording import Track
from mcmp_ros.settings import Settings

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support.recordings import drive, topics_of, write_bag

ROBOT = Settings().updated({"robot.drive": "differential", "robot.control_offset": 0.15})
WHITE = {"noise.process": 4e-4, "noise.measurement": 4e-5}
BIASED = {**WHITE, "noise.bias": 0.04}
CASES = {
    "no bias, no ground truth": (WHITE, ""),
    "bias, ground truth": (BIASED, None),
    "bias, no ground truth": (BIASED, ""),
}


def fitted(bias: float, truth: str | None, seed: int) -> Calibration:
    recording = drive(seconds=300, seed=seed, offset=0.15, bias=bias, odometry_every=5)
    recording = replace(recording, truth=Track(recording.truth.times[::5], recording.truth.values[::5]))
    with tempfile.TemporaryDirectory() as folder:
        bag = write_bag(Path(folder) / "bag", topics_of(recording), storage="mcap")
        return calibrate(read_bag(bag, truth=truth), ROBOT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    print(
        "| recording | setting | estimate ÷ true | written ÷ true | written ≥ true |\n|---|---|---|---|---|"
    )
    for case, (known, truth) in CASES.items():
        bias = known.get("noise.bias", 0.0)
        fits = [fitted(bias, truth, seed).noise for seed in tqdm(seeds, case, disable=None, leave=False)]
        for name, value in known.items():
            pairs = [(fit[name].estimate, fit[name].value) if name in fit else (0, 0) for fit in fits]
            ratios = np.transpose(pairs) / value
            spans = " | ".join(f"{np.median(row):.2f} ({row.min():.2f} to {row.max():.2f})" for row in ratios)
            print(f"| {case} | `{name}` | {spans} | {np.sum(ratios[1] >= 1)} of {len(fits)} |", flush=True)


if __name__ == "__main__":
    main()
