"""Many missions in Gazebo, to see whether certificates hold in real physics: `make gazebo-campaign`."""

import argparse
import os
import signal
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.stats import binomtest
from tqdm import tqdm

from benchmarks.gazebo.navigator import navigated
from benchmarks.gazebo.server import Gazebo11
from benchmarks.gazebo.trips import Outcome, Trip, random_trip, six_rooms, with_values
from mcmp_ros.cli.plot import PATH, RISK, draw_world, save_figure
from mcmp_ros.errors import McmpError
from mcmp_ros.files.map_file import save_map
from mcmp_ros.files.parameter_file import load_parameters, parameter_text
from mcmp_ros.files.resources import resource_path
from mcmp_ros.sim.gazebo.robot import body_of
from mcmp_ros.sim.gazebo.staging import staged_world
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.world import World

PARAMETERS = resource_path("gazebo/parameters.yaml")
# A worse robot than those describe: it slips more, and its localiser is noisier and drifts further.
ROUGH = {"noise.slip": 0.04, "noise.heading": 0.0008, "noise.measurement": 0.00002, "noise.bias": 0.025}
# It also carries its own weight as a load, and its drive takes the worn wheels for 4% larger than they are.
_BASE = "link[@name='base_link']/inertial"
WEAR = {f"{_BASE}/mass": 2.0, f"{_BASE}/inertia/*": 2.0, "plugin/wheel_radius": 1.04}
LIDAR = {"lidar.range": 8.0}
RECORDED_MISSIONS = 40
AXES = ("along", "across")


def parsed_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missions", type=int, default=300)
    parser.add_argument("--alpha", type=float, default=0.1)
    parser.add_argument("--map", type=Path, help="a Nav2 map YAML (default: six rooms with narrow doors)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--noise",
        choices=("known", "guessed", "unknown", "calibrated"),
        default="known",
        help="known: the robot is as the planner assumes. guessed: it is rougher. unknown: it is rougher, "
        "and no error is declared. calibrated: it is rougher, and its noise is fitted to a recording of it",
    )
    parser.add_argument("--lidar", action="store_true", help="give the robot one")
    parser.add_argument(
        "--stall", type=float, default=0.0, help="starve Navigator for up to this at a time, s"
    )
    parser.add_argument("--shrink", type=float, default=0.0, help="declare each side too short by this, m")
    parser.add_argument("--nodes", action="store_true", help="drive with the ROS nodes, not with Navigator")
    parser.add_argument("--gz-sim", action="store_true", help="launch current Gazebo, and let it run freely")
    parser.add_argument("--resume", action="store_true", help="go on after the missions saved in --output")
    parser.add_argument("--output", type=Path, default=Path("build/gazebo"), help="for results and picture")
    arguments = parser.parse_args()
    if arguments.missions < 1:
        parser.error("--missions must be at least 1.")
    if arguments.gz_sim and (arguments.shrink or arguments.lidar or arguments.noise != "known"):
        parser.error(
            "--gz-sim takes no --shrink, --lidar or --noise: its launch file has one parameter file."
        )
    if arguments.stall and (arguments.gz_sim or arguments.nodes):
        parser.error("--stall is for Navigator. benchmarks.gazebo.round_robot starves the tracker node.")
    return arguments


def main() -> int:
    arguments = parsed_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Gazebo and the nodes must not outlive this.
    arguments.output.mkdir(parents=True, exist_ok=True)
    stem = arguments.output / ("gz_sim" if arguments.gz_sim else f"gazebo_{arguments.noise}")
    if arguments.map is None:
        arguments.map = arguments.output / "six_rooms.yaml"
        save_map(six_rooms(), arguments.map)
    robot, saved = load_parameters(PARAMETERS)[0].robot, stem.with_suffix(".jsonl")
    world, body = staged_world(arguments.map, PARAMETERS)[0], body_of(robot.outline)
    lines = saved.read_text().splitlines() if arguments.resume and saved.exists() else []
    outcomes = [Outcome.from_json(line) for line in lines[: arguments.missions]]

    if len(outcomes) < arguments.missions:
        with ExitStack() as cleanup, saved.open("a" if lines else "w", buffering=1) as results:
            drive = driver(arguments, stem, cleanup)
            for number in tqdm(range(len(outcomes), arguments.missions), unit="mission"):
                outcomes.append(drive(random_trip(world, body, arguments.seed, number)))
                print(outcomes[-1].to_json(), file=results)

    holds = report(outcomes, arguments.alpha, robot.dt)
    if driven := [outcome for outcome in outcomes if len(outcome.errors)]:
        save_figure(picture(world, body, robot.dt, driven), stem.with_suffix(".png"))
        print(f"Wrote {stem}.png.")
    return 0 if holds else 1


def driver(arguments: argparse.Namespace, stem: Path, cleanup: ExitStack) -> Callable[[Trip], Outcome]:
    """Start Gazebo, and the nodes if they are asked for. `cleanup` ends them."""
    scratch, rough = Path(cleanup.enter_context(TemporaryDirectory())), arguments.noise != "known"
    lidar, alter = LIDAR if arguments.lidar else {}, worn if rough else str
    true = with_values(PARAMETERS, (ROUGH if rough else {}) | lidar, scratch / "true.yaml")
    assumed = without_errors(scratch / "told.yaml") if arguments.noise == "unknown" else PARAMETERS
    if arguments.nodes or arguments.noise == "calibrated":
        from benchmarks.gazebo.lockstep import Lockstep
        from benchmarks.gazebo.missions import Missions, calibrated
        from mcmp_ros.nodes.runtime.processes import private_environment

        os.environ.update(private_environment())
        log = cleanup.enter_context(stem.with_suffix(".log").open("w"))
        start = partial(Lockstep, arguments.map, true_parameters=true, alter=alter, log=log)
    if arguments.noise == "calibrated":
        with start(assumed, seed=arguments.seed + 1) as stack:
            assumed = calibrated(stack, assumed, RECORDED_MISSIONS, scratch, arguments.seed + 1)

    outline = load_parameters(true)[0].robot.outline
    declared = (outline - np.sign(outline) * arguments.shrink / 2).ravel().tolist()
    changes = {"alpha": arguments.alpha, "planner.slack": 0.0, "robot.footprint": declared} | lidar
    assumed = with_values(assumed, changes, stem.with_suffix(".yaml"))
    if arguments.gz_sim:
        return launched(arguments.map, assumed, stem.with_suffix(".log"), cleanup)
    if arguments.nodes:
        return Missions(cleanup.enter_context(start(assumed, seed=arguments.seed))).drive
    world, sdf, _ = staged_world(arguments.map, true, gazebo11=True)
    gazebo = cleanup.enter_context(closing(Gazebo11(alter(sdf))))
    told, real = load_parameters(assumed)[0], load_parameters(true)[0]
    return partial(navigated, gazebo, world, assumed=told, true=real, stall=arguments.stall)


def without_errors(copy: Path) -> Path:
    document = load_parameters(PARAMETERS)[1]
    block = document["/**"]["ros__parameters"]
    del block["noise"], block["robot"]["delay"], block["robot"]["lag"]
    copy.write_text(parameter_text(document, {}))
    return copy


def launched(map_file: Path, parameters: Path, log: Path, cleanup: ExitStack) -> Callable[[Trip], Outcome]:
    try:
        from benchmarks.gazebo.free_running import Launches
        from mcmp_ros.nodes.runtime.processes import private_environment
    except ImportError as error:
        raise McmpError(f"--gz-sim needs a ROS installation with ros_gz: {error}") from None
    os.environ.update(private_environment())
    return cleanup.enter_context(closing(Launches(map_file, parameters, log))).drive


def worn(sdf: str) -> str:
    """`sdf` with the robot's numbers multiplied as WEAR says."""
    root = ElementTree.fromstring(sdf)
    for path, factor in WEAR.items():
        for number in root.findall(f"world/model[@name='robot']/{path}"):
            number.text = str(factor * float(number.text or ""))
    return ElementTree.tostring(root, encoding="unicode")


def report(outcomes: list[Outcome], alpha: float, dt: float) -> bool:
    """Print the results, and tell whether the rate of contact is consistent with `alpha` or less."""
    driven = [outcome for outcome in outcomes if outcome.bound is not None]
    print(f"{len(outcomes)} missions at alpha {alpha:g}: {dict(Counter(o.ending for o in outcomes))}")
    print(f"{len(driven)} got a plan, and took {sum(len(outcome.track) for outcome in driven) * dt:.0f} s")
    for label, texts in (
        ("gave up", [[o.message] * (o.ending in ("failed", "timeout")) for o in outcomes]),
        ("stopped on the way", [outcome.stops for outcome in outcomes]),
        ("had a warning", [outcome.warnings for outcome in outcomes]),
    ):
        print(f"{sum(map(bool, texts))} {label}")
        for number, text in enumerate(texts):
            if text:
                print(f"  mission {number}: {' | '.join(text)}")
    if len(driven) < 0.9 * len(outcomes):
        print("TOO FEW PLANS.")
        return False
    print(f"mean bound of the first plan: {np.mean([outcome.bound for outcome in driven]):.1%}")
    print(f"mean certified risk spent: {np.mean([outcome.risk_spent for outcome in driven]):.1%}")
    count = sum(outcome.contact for outcome in driven)
    low, high = binomtest(count, len(driven)).proportion_ci(0.95, "exact")
    print(f"the body made contact: {count} = {count / len(driven):.1%} ({low:.1%} to {high:.1%})")
    errors, variances = (np.vstack([getattr(o, name) for o in driven]) for name in ("errors", "variances"))
    for axis, observed, predicted in zip(AXES, np.mean(errors**2, 0), np.mean(variances, 0), strict=True):
        print(f"RMS error {axis} the path: {observed**0.5:.4f} m, predicted {predicted**0.5:.4f} m")
    print(f"errors beyond 3 predicted deviations: {np.mean(errors**2 > 9 * variances):.2%}, predicted 0.27%")
    print("Consistent with alpha or less." if low <= alpha else "ABOVE ALPHA.")
    return bool(low <= alpha)


def picture(world: World, body: Footprint, dt: float, outcomes: list[Outcome]) -> Figure:
    figure = Figure((12, 5.4), layout="constrained")
    panels = figure.subplot_mosaic([["map", "along"], ["map", "across"]], width_ratios=(1.8, 1))
    draw_world(panels["map"], world)
    clear = [outcome.track[:, :2] for outcome in outcomes if not outcome.contact]
    touching = body.placed(
        np.reshape([outcome.track[-1] for outcome in outcomes if outcome.contact], (-1, 3))
    )
    for lines, label, style in (
        (clear, "tracks of the axle without contact", {"color": PATH, "alpha": 0.35, "linewidth": 0.6}),
        (list(touching), "bodies at their contact", {"color": RISK, "linewidth": 1.0}),
    ):
        panels["map"].add_collection(LineCollection(lines, label=f"{len(lines)} {label}", **style))
    panels["map"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)

    # As far as half of the first plans ran.
    steps = int(np.median([len(outcome.errors) for outcome in outcomes]))
    times = np.arange(steps) * dt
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
