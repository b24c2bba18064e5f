"""The Jackal in the BARN worlds, and the Burger in a narrow door, through Navigator.

python -m benchmarks.validation.barn [--no-map] [--every N] [--first N] [--door-trips N]
"""

import argparse
import math
import sys
from typing import Any

import numpy as np

from benchmarks.common import SHARED, independent, print_table

cases, lidars = independent("wheeled_cases"), independent("scanning_cases")
START, GOAL = (-2.25, 3.0, 1.57), (-2.25, 13.0)
GOAL_RADIUS, PATIENCE, _TOP_SPEED = 1.0, 100.0, 2.0


def worlds() -> list[tuple[int, float, list[tuple[float, float, float]]]]:
    """Each one's index, reference length and cylinders."""
    path = SHARED / "barn" / "worlds.txt"
    if not path.exists():
        raise SystemExit(f"The BARN worlds are not in {path}. Pass --every 0 for the door alone.")
    found = []
    for index, length, *words in (
        line.split() for line in path.read_text().splitlines() if line[:1].isdigit()
    ):
        cells = [
            (column, row)
            for row, word in enumerate(words)
            for column in range(32)
            if int(word, 16) >> column & 1
        ]
        found.append(
            (int(index), float(length), [(-4.425 + 0.15 * c, 0.075 + 0.15 * r, 0.075) for c, r in cells])
        )
    return found


def with_map(index: int, cylinders: list[tuple[float, float, float]]) -> Any:
    room = cases.Room.of([[-4.5, 0], [0, 14]], START, GOAL, discs=cylinders)
    return cases.trip(cases.JACKAL, room, index, patience=PATIENCE)


def with_lidar(index: int, cylinders: list[tuple[float, float, float]]) -> Any:
    """As in the challenge, the trip ends once the robot is near the goal."""
    blank, scene = lidars.no_map(-6.5, -1.0, 2.0, 15.0), lidars.Scene(discs=cylinders)
    drive = lidars.drive(lidars.JACKAL, blank, scene, START, GOAL, index)
    return drive.finish(PATIENCE, lambda: math.dist(drive.pose[:2], GOAL) < GOAL_RADIUS)


def score(length: float, time: float) -> float:
    """Of a run that got through a world of that reference length."""
    best = length / _TOP_SPEED
    return float(best / np.clip(time, 2 * best, 8 * best))


def judged(index: int, length: float, trip: Any) -> tuple[str, float, float, float]:
    """The outcome, the score, and the certified risk that was spent and imposed."""
    near = np.flatnonzero(np.hypot(*(trip.track[:2].T - GOAL).T) <= GOAL_RADIUS)
    outcome = "touched" if trip.touched else "through" if len(near) else "gave up"
    points = 0.0
    if outcome == "through":
        time = near[0] * cases.JACKAL["robot.dt"] / independent("wheeled").SUBSTEPS
        points = score(length, time)
    if points < 0.5:
        print(f"{index}: {outcome}, {points:.3f}. {trip.message}", file=sys.stderr, flush=True)
    return outcome, points, trip.risk_spent, getattr(trip, "risk_imposed", 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--every", type=int, default=1, help="6 gives the official test's worlds, and 0 none")
    parser.add_argument("--no-map", action="store_true", help="with a lidar in place of the map")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--door-trips", type=int, default=300)
    arguments = parser.parse_args()
    if arguments.every:
        run, chosen = (
            with_lidar if arguments.no_map else with_map,
            worlds()[arguments.first :: arguments.every],
        )
        outcomes, scores, risks, imposed = zip(
            *(judged(index, length, run(index, cylinders)) for index, length, cylinders in chosen),
            strict=True,
        )
        counts = [outcomes.count(name) for name in ("through", "touched", "gave up")]
        row = [len(scores), *counts, f"{np.mean(scores):.3f}", f"{sum(risks):.2g}", f"{sum(imposed):.2g}"]
        print_table(["worlds", "through", "touched", "gave up", "mean score", "risk spent", "imposed"], [row])
    if arguments.door_trips:
        room = cases.door(0.38)
        trips = [cases.trip(cases.BURGER, room, seed) for seed in range(arguments.door_trips)]
        arrived = sum(trip.phase == "arrived" for trip in trips)
        row = [len(trips), arrived, sum(trip.touched for trip in trips), len(trips) - arrived]
        row += [sum(bool(trip.warnings) for trip in trips), f"{sum(trip.risk_spent for trip in trips):.2g}"]
        print_table(["door trips", "arrived", "touched", "gave up", "warned", "sum of risk spent"], [row])


if __name__ == "__main__":
    main()
