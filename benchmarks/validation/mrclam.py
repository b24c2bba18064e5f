"""Calibrates each MRCLAM robot on one half of its recording, and counts its touches on the other half.

The data are the UTIAS Multi-Robot Cooperative Localization and Mapping data sets of Leung, Halpern, Barfoot
and Liu (2011): iRobot Creates, with their velocity commands and Vicon's poses. They are not distributed here.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import beta
from tqdm import tqdm

from mcmp_ros.calibration.calibrate import calibrate
from mcmp_ros.calibration.pose_fit import fit_base
from mcmp_ros.calibration.recording import Recording, Track
from mcmp_ros.calibration.replay import Replay, replay
from mcmp_ros.calibration.residuals import stretches_of
from mcmp_ros.calibration.result import setting_values
from mcmp_ros.calibration.screening import driving_samples
from mcmp_ros.calibration.widening import widened
from mcmp_ros.settings import Settings

CREATE = Settings().updated({"robot.model": "unicycle", "robot.radius": 0.17, "robot.speed": 0.09})
GAINS = (5.0, 1.0)


def read_track(path: Path) -> Track:
    rows = np.loadtxt(path)
    times, first = np.unique(rows[:, 0], return_index=True)
    values = rows[first, 1:]
    return Track(times, values if values.shape[1] == 3 else np.insert(values, 1, 0.0, axis=1))


def halves(commands_file: Path, white: float) -> Iterator[Recording]:
    """Vicon is the truth. The localiser is Vicon too, with `white` noise in m, and half of that in rad."""
    commands = read_track(commands_file)
    truth = read_track(commands_file.with_name(commands_file.name.replace("Odometry", "Groundtruth")))
    noise = np.random.default_rng(0).normal(size=truth.values.shape) * [white, white, white / 2]
    tracks = commands, Track(truth.times, truth.values + noise), truth
    middle = np.median(Recording(*tracks).samples(CREATE.robot.dt)[0])
    for side in (np.less, np.greater):
        sent, seen, true = (
            Track(t.times[side(t.times, middle)], t.values[side(t.times, middle)]) for t in tracks
        )
        yield Recording(sent, seen, true)


def rate(parts: list[Replay]) -> str:
    """Touches and stops, with a 95% Clopper-Pearson interval that counts overlapping time once."""
    failed = np.concatenate([part.touched | part.stopped for part in parts])
    count = sum(len(part.reach) * part.independent_share for part in parts)
    hits = failed.mean() * count
    low, high = (
        beta.ppf(0.025, hits, count - hits + 1) if hits else 0.0,
        beta.ppf(0.975, hits + 1, count - hits),
    )
    return f"{failed.sum()} of {len(failed)}, {failed.mean():.1%} ({low:.1%} to {high:.1%})"


def summary(by_robot: dict[str, list[Replay]]) -> str:
    """The pooled rate. Its second interval resamples whole recordings, for errors that cluster in one."""
    parts = [part for both in by_robot.values() for part in both]
    joined = [Replay.joined(both) for both in by_robot.values()]
    counts = np.array([((each.touched | each.stopped).sum(), len(each.reach)) for each in joined])
    failed, total = np.random.default_rng(0).choice(counts, (10_000, len(counts))).sum(axis=1).T
    low, high = np.quantile(failed / total, [0.025, 0.975])
    pooled = Replay.joined(parts)
    predicted, observed = (
        ", ".join(f"{1e3 * x:.1f}" for x in np.sqrt(each.mean(axis=0)))
        for each in (pooled.predicted, pooled.observed)
    )
    return f"{rate(parts)} | {low:.1%} to {high:.1%} | {pooled.stopped.sum()} | {predicted} | {observed}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds MRCLAM_Dataset6 and MRCLAM_Dataset7")
    parser.add_argument("--white", type=float, default=0.0, help="noise added to the localiser, m")
    parser.add_argument("--verbose", action="store_true", help="print each fit")
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("MRCLAM_Dataset[67]/Robot?_Odometry.dat"))
    if not files:
        parser.error(f"{arguments.folder} has no MRCLAM_Dataset6/Robot1_Odometry.dat or the like.")
    results: dict[tuple[float, bool], dict[str, list[Replay]]] = {}
    seconds, problems = [], 0
    for file in tqdm(files, disable=None, leave=False):
        name, both = f"set {file.parent.name[-1]}, robot {file.name[5]}", list(halves(file, arguments.white))
        for seen, unseen in (both, both[::-1]):
            # The unseen half's own fit gives only the wheels' response, to separate commands from pushes.
            motion = fit_base(unseen, CREATE.robot, *driving_samples(unseen, CREATE)[:2]).motion
            stretches = stretches_of(unseen, CREATE.robot, motion, overlap=0.5)
            for gain in GAINS:
                settings, began = CREATE.updated({"tracking.state_weight": gain}), time.process_time()
                result = calibrate(seen if arguments.white else replace(seen, truth=None), settings)
                seconds.append(time.process_time() - began)
                problems += bool(result.problem)
                factors = result.replay.widening if result.replay else {}
                plain = widened(result.noise, {key: 1 / factor for key, factor in factors.items()})
                for is_widened, fitted in ((True, result.noise), (False, plain)):
                    outcome = replay(stretches, settings.updated(setting_values(fitted)))
                    results.setdefault((gain, is_widened), {}).setdefault(name, []).append(outcome)
                if arguments.verbose:
                    last = results[gain, True][name][-1]
                    values = {key: float(f"{each.value:.2g}") for key, each in result.noise.items()}
                    print(name, gain, f"{seconds[-1]:.0f} s", rate([last]), last.reach.max(axis=0).round(2))
                    print(" ", values, result.replay, result.problem, flush=True)
    print("| state_weight | widened | touches (95%) | by recording | stops | predicted RMS | observed RMS |")
    print("|---" * 7 + "|")
    for (gain, is_widened), by_robot in results.items():
        print(f"| {gain:g} | {'yes' if is_widened else 'no'} | {summary(by_robot)} |")
    print("\n| recording | " + " | ".join(f"state_weight {gain:g}" for gain in GAINS) + " |\n|---|---|---|")
    for name in results[GAINS[0], True]:
        print(f"| {name} | " + " | ".join(rate(results[gain, True][name]) for gain in GAINS) + " |")
    print(f"\nRMS: along, across (mm) and yaw (mrad). {problems} of {len(seconds)} fits reported a problem.")
    print(f"A calibration took {np.median(seconds):.0f} s of CPU, and at most {max(seconds):.0f} s.")


if __name__ == "__main__":
    main()
