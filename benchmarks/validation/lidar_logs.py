"""Physical robots' scans and odometry, replayed to a Navigator that is told nothing of the lidar.

python -m benchmarks.validation.lidar_logs [LOG.npz ...] [--seconds N]

The localiser is the log's reference with a slow error of 6 cm.
"""

import argparse
import math
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import SHARED, print_table
from mcmp_ros import Grid, Navigator, Settings, World

LOGS = SHARED / "lidar_logs"
_ROBOT = {"robot.model": "unicycle", "robot.radius": 0.17, "movers.alpha": 0.01}
_DT = 0.1  # s
_LOCALISER_ERRORS, _LOCALISER_TIME = np.array([0.06, 0.06, 0.03]), 5.0  # m and rad, and s
_REFERENCE_ERROR = 0.02  # m


class Replay(NamedTuple):
    """Errors are root mean squares over the steps on mapped floor, m. `lost` is the share of those."""

    seconds: float
    lost: float
    error: float
    claim: float
    worst_ratio: float  # Of the error to the claim, at any step, also off the map.
    walkers: int
    scan_ms: float
    learnt: dict[str, float]

    @property
    def ratio(self) -> float:
        """The error over the claim, allowing for the reference's own error."""
        return self.error / math.hypot(self.claim, _REFERENCE_ERROR)


def maps_of(path: Path) -> list[str]:
    with np.load(path) as log:
        return [name.removesuffix("_cells") for name in log if name.endswith("_cells")]


def replay(path: Path, name: str, seconds: float = math.inf, seed: int = 0) -> Replay:
    """On the log's map of that `name`."""
    with np.load(path) as archive:
        log = dict(archive)
    grid = Grid(
        log[f"{name}_cells"], float(log[f"{name}_frame"][0]), tuple(log[f"{name}_frame"][1:].tolist())
    )
    navigator, rng = Navigator(Settings().updated(_ROBOT), World.from_grid(grid)), np.random.default_rng(seed)
    first, step, nearest, farthest, delay = log["scan"].tolist()
    ends, reference = log["stamps"] + delay * (log["ranges"].shape[1] - 1), log[f"{name}_reference"].copy()
    reference[:, 2] = np.unwrap(reference[:, 2])
    odometry, arrivals = log["odometry"], log["received"]

    def true_pose(at: float) -> np.ndarray:
        return np.array([np.interp(at, ends, column) for column in reference.T])

    error, kept = _LOCALISER_ERRORS * rng.standard_normal(3), math.exp(-_DT / _LOCALISER_TIME)
    rows, walkers, scans, began = [], set(), 0, time.process_time()
    steps = np.arange(ends[0], min(ends[-1], odometry[-1, 0], ends[0] + seconds), _DT)
    for now in steps.tolist():
        error = kept * error + math.sqrt(1 - kept**2) * _LOCALISER_ERRORS * rng.standard_normal(3)
        for at, *_, speed, turning in odometry[
            slice(*np.searchsorted(odometry[:, 0], [now - _DT, now]))
        ].tolist():
            navigator.observe_pose(at, true_pose(at) + error, (speed, 0.0, turning))
        for scan in range(*np.searchsorted(arrivals, [now - _DT, now])):
            scans += 1
            navigator.observe_scan(
                log["stamps"][scan], log["ranges"][scan], first, step, farthest, log["mount"],
                range_min=nearest, time_increment=delay,
            )  # fmt: skip
        navigator.step(now)
        walkers |= {mover.name for mover in navigator.movers}
        if scans and navigator.pose is not None:
            true, covariance = true_pose(now)[:2], navigator.pose_covariance
            square = math.dist(navigator.pose[:2], true) ** 2
            rows.append((grid.values_at(true) >= 0, navigator.is_lost, square, covariance[:2, :2].trace()))
    is_mapped, is_lost, squares, variances = np.array(rows).T
    lost, square, variance = (np.average(each, weights=is_mapped) for each in (is_lost, squares, variances))
    worst = math.sqrt(np.max(squares / (variances + _REFERENCE_ERROR**2) * (1 - is_lost)))
    milliseconds = 1e3 * (time.process_time() - began) / scans
    return Replay(
        len(steps) * _DT,
        lost,
        square**0.5,
        variance**0.5,
        worst,
        len(walkers),
        milliseconds,
        navigator.learnt,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("logs", nargs="*", type=Path, default=sorted(LOGS.glob("*.npz")))
    parser.add_argument("--seconds", type=float, default=math.inf)
    options = parser.parse_args()
    if not options.logs:
        raise SystemExit(f"There are no logs in {LOGS}. Name some.")
    rows = []
    for path in options.logs:
        for name in maps_of(path):
            run = replay(path, name, options.seconds)
            rows.append([
                path.stem, name, f"{run.seconds:.0f}", f"{run.lost:.1%}", f"{100 * run.error:.1f}",
                f"{100 * run.claim:.1f}", f"{run.ratio:.2f}", f"{run.worst_ratio:.1f}",
                f"{60 * run.walkers / run.seconds:.1f}", f"{run.scan_ms:.1f}",
            ])  # fmt: skip
    heads = (
        "log",
        "map",
        "s",
        "lost",
        "error, cm",
        "claim, cm",
        "ratio",
        "worst",
        "walkers a minute",
        "ms a scan",
    )
    print_table(heads, rows)


if __name__ == "__main__":
    main()
