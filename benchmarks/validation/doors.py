"""Three robots with a lidar at a door that is hardly wider than they are, wherever cells cut it.

python -m benchmarks.validation.doors [ROBOT ...] [--spare M] [--exact] [--alpha A] [--trips N] [--first SEED]
"""

import argparse
import sys

from benchmarks.common import independent, print_table

lidars = independent("real_lidars")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robots", nargs="*", default=list(lidars.WIDTHS), help=", ".join(lidars.WIDTHS))
    parser.add_argument("--spare", type=float, default=0.1, help="by how much the door is wider, m")
    parser.add_argument("--exact", action="store_true", help="with a map that has the door as it is")
    parser.add_argument("--alpha", type=float, default=0.01)
    parser.add_argument("--trips", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first trip's seed")
    options, rows = parser.parse_args(), []
    if unknown := set(options.robots) - set(lidars.WIDTHS):
        parser.error(f"{', '.join(sorted(unknown))}: the robots are {', '.join(lidars.WIDTHS)}")
    for robot in options.robots:
        trips = []
        for seed in range(options.first, options.first + options.trips):
            run = lidars.at_a_door(robot, options.spare, seed, {"alpha": options.alpha}, options.exact)
            trips.append(trip := run.finish())
            if trip.touched or trip.phase != "arrived":
                print(
                    f"{robot}, {seed}: {'touched' if trip.touched else trip.message}",
                    file=sys.stderr,
                    flush=True,
                )
        touched = sum(trip.touched for trip in trips)
        passed = sum(trip.phase == "arrived" and not trip.touched for trip in trips)
        risks = (
            f"{sum(getattr(trip, name) for trip in trips):.2f}" for name in ("risk_spent", "risk_imposed")
        )
        rows.append([robot, len(trips), passed, touched, len(trips) - passed - touched, *risks])
    print_table(["robot", "trips", "passed", "touched", "gave up", "risk spent", "imposed"], rows)


if __name__ == "__main__":
    main()
