"""A simulated TurtleBot 3 Burger with the shipped settings, beside Nav2's real AMCL with its defaults.

sh .ci/isolated python -m benchmarks.nav2.amcl [MAP ...] [--chains N] [--trips N] [--nav2 FILE]
    [--gone SHARE] [--inexact] [--folder DIR] [--amcl PROGRAM]
python -m benchmarks.nav2.amcl --replay DIR/MAP_CHAIN.pickle
"""

import argparse
import json
import os
import pickle
import re
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from benchmarks.common import ROOT, SHARED, print_table
from benchmarks.nav2.amcl_chain import Chain, Trip, replay, save_calls
from benchmarks.nav2.amcl_robot import BURGER, DT, STOCK
from benchmarks.nav2.amcl_sites import draw_site
from mcmp_ros import Navigator, Settings, World
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nav2.parameters import translate
from mcmp_ros.settings import KEYS
from mcmp_ros.world.grid import Grid

PATH_LENGTHS = {"tb3_sandbox": (2.0, 12.0), "willow": (3.0, 12.0), "depot": (3.0, 12.0)}  # m


def find_amcl(given: Path | None) -> Path:
    try:
        from ament_index_python.packages import get_package_prefix

        program = given or Path(get_package_prefix("nav2_amcl")) / "lib" / "nav2_amcl" / "amcl"
        import benchmarks.nav2.amcl_process  # noqa: F401
    except (ImportError, KeyError, OSError) as error:
        raise SystemExit(
            f"This benchmark needs Nav2's AMCL, with rclpy, tf2_ros and nav2_msgs: {error}\n"
            "Source a ROS installation that has nav2_amcl. --amcl names a program outside the ament index."
        ) from None
    if not program.is_file() or not os.access(program, os.X_OK):
        raise SystemExit(f"AMCL is not at {program}: there is no such program.")
    return program


def map_file(name: str) -> Path:
    found = sorted((SHARED / "maps" / name).glob("*.yaml"))
    if not found:
        raise SystemExit(f"There is no map in {SHARED / 'maps' / name}.")
    return found[0]


def world_of(grid: Grid, settings: Settings) -> World:
    return World.from_grid(grid, settings.world.unknown, settings.world.occupied_from)


def run_chain(
    name: str, number: int, settings: Settings, program: Path, options: argparse.Namespace
) -> list[Trip]:
    """With a folder, a finished chain is kept there and not run again, and a failure leaves a recording."""
    from benchmarks.nav2.amcl_process import Amcl

    kept = options.folder and options.folder / f"{name}_{number}.json"
    chosen = {key: getattr(options, key) for key in ("trips", "gone", "inexact")}
    conditions = json.loads(json.dumps({"settings": settings.values(), **chosen}))
    if kept and kept.exists():
        earlier = json.loads(kept.read_text())
        if earlier["conditions"] != conditions:
            raise SystemExit(f"{kept} was run with other settings or options. Name another folder.")
        return [Trip(**trip) for trip in earlier["trips"]]

    hardware, trips = STOCK if options.nav2 else BURGER, []
    site = draw_site(load_map(map_file(name)), hardware, options.gone, options.inexact, number)
    with Amcl(program, site.map, hardware.reach, options.nav2) as amcl:
        chain = Chain(settings, world_of(site.map, settings), site, amcl, number)
        try:
            for trip in chain.trips(options.trips, *PATH_LENGTHS[name]):
                trips.append(trip)
                print(f"{name}, {trip}", file=sys.stderr, flush=True)
        finally:
            if kept and (options.record or sum(trip.outcome == "arrived" for trip in trips) < options.trips):
                save_calls(kept.with_suffix(".pickle"), settings, site.map, chain)
    if kept:
        kept.write_text(json.dumps({"conditions": conditions, "trips": [asdict(trip) for trip in trips]}))
    return trips


def share(count: int, total: int) -> str:
    low, high = binomtest(count, total).proportion_ci(0.95, "exact")
    return f"{count} ({100 * low:.3g} to {100 * high:.3g}%)"


def figures(trips: list[Trip]) -> dict[str, object]:
    outcomes, last = Counter(trip.outcome for trip in trips), max(trip.number for trip in trips)
    misses = [trip.miss for trip in trips if trip.outcome in ("arrived", "false arrival")] or [np.nan]
    errors = np.concatenate([trip.amcl_errors for trip in trips])
    return {
        "trips": len(trips),
        "mean path": f"{np.mean([trip.length for trip in trips]):.1f} m",
        **{name: share(outcomes[name], len(trips)) for name in ("arrived", "touched", "false arrival")},
        "gave up": outcomes["gave up"],
        "poses set anew": sum(trip.outcome != "arrived" and trip.number < last for trip in trips),
        "trips with a stop on the way": sum(bool(trip.stops) for trip in trips),
        "miss on arrival: median, largest": f"{np.median(misses):.3f}, {max(misses):.3f} m",
        "sum of risk spent": f"{sum(trip.risk_spent for trip in trips):.2g}",
        "AMCL's error: median, 99%": "{:.2f}, {:.2f} m".format(*np.percentile(errors, [50, 99])),
    }


def report(results: dict[str, list[Trip]]) -> None:
    columns = [figures(trips) for trips in results.values()]
    print_table(["", *results], [[row, *(column[row] for column in columns)] for row in columns[0]])
    reasons = Counter(
        (name, trip.reason, re.sub(r"-?\d[\d.e-]*(?<!\.)", "…", trip.message.partition(". ")[0]))
        for name, trips in results.items()
        for trip in trips
        if trip.outcome == "gave up"
    )
    if reasons:
        print_table(
            ["gave up", "map", "reason", "message"], [[count, *key] for key, count in reasons.items()]
        )


def print_replay(path: Path) -> None:
    recording = pickle.loads(path.read_bytes())
    settings, shown = Settings().updated(recording["settings"]), None
    navigator = Navigator(settings, world_of(recording["map"], settings))
    for time, truth in replay(navigator, recording["calls"]):
        if (news := (navigator.phase, navigator.status)) != shown:
            shown = news
            print(f"{time:.1f} s, truly at {truth.round(2).tolist()}:", *news, navigator.message, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("maps", nargs="*", default=list(PATH_LENGTHS), help=", ".join(PATH_LENGTHS))
    parser.add_argument("--chains", type=int, default=10, help="on each map, each with a new AMCL")
    parser.add_argument("--first", type=int, default=0, help="the first chain's number, which is its seed")
    parser.add_argument("--trips", type=int, default=10, help="in each chain")
    parser.add_argument("--parameters", type=Path, default=ROOT / "config" / "turtlebot3_amcl.yaml")
    parser.add_argument(
        "--nav2", type=Path, help="Nav2's stock file, for AMCL and for a robot like the one it describes"
    )
    parser.add_argument(
        "--gone", type=float, default=0.0, help="the share of the map's pallets that have gone"
    )
    parser.add_argument(
        "--inexact", action="store_true", help="warp the map, and draw its walls thick and ragged"
    )
    parser.add_argument("--amcl", type=Path, help="the program; by default that of the package nav2_amcl")
    parser.add_argument("--folder", type=Path, help="keeps finished chains, and records those with a failure")
    parser.add_argument("--record", action="store_true", help="record every chain in the folder")
    parser.add_argument("--replay", type=Path, help="a recording of your own; it needs neither ROS nor AMCL")
    options = parser.parse_args()
    if options.replay:
        return print_replay(options.replay)
    if unknown := set(options.maps) - set(PATH_LENGTHS):
        parser.error(f"{', '.join(sorted(unknown))}: the maps are {', '.join(PATH_LENGTHS)}")
    if min(options.chains, options.trips, options.first + 1) < 1:
        parser.error("--chains and --trips must be 1 or more, and --first 0 or more")
    if options.record and not options.folder:
        parser.error("--record needs --folder")
    program, settings = find_amcl(options.amcl), load_parameters(options.parameters)[0]
    if options.nav2:
        taken = translate(options.nav2).parameters["mcmp_tracker"]
        settings = Settings().updated(
            {key: value for key, value in taken.items() if key in KEYS} | {"robot.dt": DT}
        )
    if options.folder:
        options.folder.mkdir(parents=True, exist_ok=True)
    results: dict[str, list[Trip]] = {name: [] for name in options.maps}
    for number in range(options.first, options.first + options.chains):
        for name, trips in results.items():
            trips += run_chain(name, number, settings, program, options)
    report(results)


if __name__ == "__main__":
    main()
