"""Many missions in Gazebo 11, to see whether certificates hold in real physics: `make gazebo-campaign`."""

import argparse
import os
import signal
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest
from tqdm import tqdm

from benchmarks.gazebo_lockstep import Lockstep
from benchmarks.gazebo_missions import Outcome, calibrated, random_missions, with_values
from mcmp_ros.cli.plot import PATH, RISK, draw_world, save_figure
from mcmp_ros.errors import McmpError
from mcmp_ros.files.resources import resource_path
from mcmp_ros.nodes.runtime.processes import private_environment

# A worse robot than gazebo/parameters.yaml describes: noisier, and with a localiser that drifts.
ROUGH = {"noise.process": 0.0018, "noise.measurement": 0.0004, "noise.bias": 0.03, "noise.bias_time": 4.0}
# It also carries its own weight as a load, and its drive takes the worn wheels for 4% larger than they are.
_BASE = "link[@name='base_link']/inertial"
WEAR = {f"{_BASE}/mass": 2.0, f"{_BASE}/inertia/*": 2.0, "plugin/wheel_radius": 1.04}
RECORDED_MISSIONS = 40
AXES = ("along", "across")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=300)
    parser.add_argument("--alpha", type=float, default=0.1)
    parser.add_argument("--map", type=Path, default=resource_path("maps/demo.yaml"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--noise",
        choices=("known", "guessed", "calibrated"),
        default="known",
        help="known: the robot is as the planner assumes. guessed: it is rougher. calibrated: it is rougher, "
        "and the planner's noise is fitted to a recording of it",
    )
    parser.add_argument("--output", type=Path, default=Path("build/gazebo"), help="for the picture and log")
    arguments = parser.parse_args()
    if arguments.missions < 1:
        parser.error("--missions must be at least 1.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The nodes must not outlive this.
    os.environ.update(private_environment())
    arguments.output.mkdir(parents=True, exist_ok=True)
    name = f"gazebo_{arguments.noise}"

    with tempfile.TemporaryDirectory() as scratch, (arguments.output / f"{name}.log").open("w") as log:
        assumed = true = resource_path("gazebo/parameters.yaml")
        rough = arguments.noise != "known"
        if rough:
            true = with_values(assumed, ROUGH, Path(scratch, "true.yaml"))
        start = partial(Lockstep, arguments.map, true_parameters=true, alter=worn if rough else str, log=log)
        if arguments.noise == "calibrated":
            with start(assumed, seed=arguments.seed + 1) as stack:
                assumed = calibrated(stack, assumed, RECORDED_MISSIONS, Path(scratch), arguments.seed + 1)
        # The final turn carries no risk, so it is skipped.
        changes = {"alpha": arguments.alpha, "mission.yaw_tolerance": 3.15}
        assumed = with_values(assumed, changes, arguments.output / f"{name}.yaml")
        with start(assumed, seed=arguments.seed) as stack:
            missions = random_missions(stack, arguments.missions, arguments.seed)
            outcomes = list(tqdm(missions, total=arguments.missions, unit="mission"))

    holds = report(outcomes, arguments.alpha, stack.settings.robot.dt)
    if driven := [outcome for outcome in outcomes if outcome.plans]:
        save_figure(picture(stack, driven), arguments.output / f"{name}.png")
        print(f"Wrote {arguments.output / name}.png.")
    return 0 if holds else 1


def worn(sdf: str) -> str:
    """`sdf` with the robot's numbers multiplied as WEAR says."""
    root = ElementTree.fromstring(sdf)
    for path, factor in WEAR.items():
        for number in root.findall(f"world/model[@name='robot']/{path}"):
            number.text = str(factor * float(number.text or ""))
    return ElementTree.tostring(root, encoding="unicode")


def report(outcomes: list[Outcome], alpha: float, dt: float) -> bool:
    """Print the rates with 95% intervals, and tell whether they are consistent with `alpha` or less."""
    driven = [outcome for outcome in outcomes if outcome.plans]
    steps = sum(len(outcome.track) for outcome in driven)
    endings = Counter(outcome.ending for outcome in outcomes)
    plans = sum(len(outcome.plans) for outcome in driven)
    print(f"{len(outcomes)} missions at alpha {alpha:g}: {dict(endings)}")
    print(f"{len(driven)} got a plan, and drove for {steps * dt:.0f} s on {plans} plans")
    if len(driven) < 0.9 * len(outcomes):
        print(f"TOO FEW PLANS. {next(outcome.message for outcome in outcomes if not outcome.plans)}")
        return False
    print(f"mean certified risk spent: {np.mean([outcome.risk_spent for outcome in driven]):.1%}")
    holds = True
    for label, count in (
        ("the certified disc touched", sum(outcome.disc_touched for outcome in driven)),
        ("the body made contact", sum(outcome.contact for outcome in driven)),
    ):
        low, high = binomtest(count, len(driven)).proportion_ci()
        print(f"{label}: {count} = {count / len(driven):.1%} ({low:.1%} to {high:.1%})")
        holds &= low <= alpha
    errors, variances = (np.vstack([getattr(o, name) for o in driven]) for name in ("errors", "variances"))
    for axis, observed, predicted in zip(AXES, np.mean(errors**2, 0), np.mean(variances, 0), strict=True):
        print(f"RMS error {axis} the path: {observed**0.5:.4f} m, predicted {predicted**0.5:.4f} m")
    print(f"errors beyond 3 predicted deviations: {np.mean(errors**2 > 9 * variances):.2%}, predicted 0.27%")
    print(f"saturated commands: {driven[-1].saturated_steps / steps:.2%}")
    print("Consistent with alpha or less." if holds else "ABOVE ALPHA.")
    return holds


def picture(stack: Lockstep, outcomes: list[Outcome]) -> Figure:
    figure = Figure((12, 5.2), layout="constrained")
    panels = figure.subplot_mosaic([["map", "along"], ["map", "across"]], width_ratios=(1.8, 1))
    draw_world(panels["map"], stack.world)
    for touched, style in ((False, {"color": PATH, "alpha": 0.35}), (True, {"color": RISK})):
        tracks = [outcome.track for outcome in outcomes if outcome.disc_touched == touched]
        joined = np.vstack([np.zeros((0, 2)), *(np.vstack([track, [np.nan] * 2]) for track in tracks)])
        label = f"{len(tracks)} in which the certified disc {'touched' if touched else 'stayed clear'}"
        panels["map"].plot(*joined.T, linewidth=0.7, label=label, **style)
    panels["map"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    # As far as half of the first plans ran.
    steps = int(np.median([len(outcome.errors) for outcome in outcomes]))
    times = np.arange(steps) * stack.settings.robot.dt
    for axis, name in enumerate(AXES):
        for label, colour, squares in (
            ("predicted", "black", [outcome.variances[:, axis] for outcome in outcomes]),
            ("observed", PATH, [outcome.errors[:, axis] ** 2 for outcome in outcomes]),
        ):
            means = [np.mean([row[step] for row in squares if step < len(row)]) for step in range(steps)]
            panels[name].plot(times, np.sqrt(means) * 1e3, color=colour, label=label)
        panels[name].set(ylabel=f"RMS error {name} the path, mm", ylim=(0, 1.15 * panels[name].get_ylim()[1]))
    panels["across"].set_xlabel("time into the plan, s")
    panels["across"].legend(loc="lower right", frameon=False)
    return figure


if __name__ == "__main__":
    try:
        sys.exit(main())
    except McmpError as error:
        sys.exit(str(error))
