"""Whether the error that is predicted from the map covers the real one, and the certificate with it.

python -m benchmarks.validation.localisability [--places NAME ...] [--trips N] [--first N] [--door-trips N]
"""

import argparse
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import independent, interval, print_table

lidars, places, replays = (independent(name) for name in ("scanning_cases", "scanning_places", "amcl_errors"))
_NO_SLACK = {"alpha": 0.1, "planner.slack": 0.0}
_ELLIPSE = -2 * math.log(0.05)  # The squared deviations within which 95% of a planar Gaussian lies.


class Outcome(NamedTuple):
    """`squares` are the squared Mahalanobis distances from the plan, and `spreads` the predicted widths."""

    trip: Any
    squares: list[float]
    spreads: list[float]
    stops: int


def run(place: str, seed: int) -> Outcome:
    site = places.PLACES[place](np.random.default_rng(seed))
    drive = lidars.drive(lidars.BRISK | _NO_SLACK, site.world, site.scene, site.start, site.goal, seed)
    squares, spreads, mission = [], [], drive.navigator._mission

    def note() -> bool:
        plan, report = mission._context.schedule.plan, drive.navigator._loop.tracking.report()
        if plan and plan.plan_id == report.plan_id and report.activity == "driving":
            error = (
                drive.pose[:2]
                - plan.trajectory.positions[report.step]
                - plan.deviation.position_mean[report.step]
            )
            covariance = plan.deviation.position_covariance[report.step]
            squares.append(float(error @ np.linalg.solve(covariance, error)))
            spreads.append(math.sqrt(np.linalg.eigvalsh(covariance)[-1]))
        return False

    trip = drive.finish(done=note)
    if trip.phase != "arrived":
        print(f"{place} {seed}: {trip.phase}. {trip.message}", file=sys.stderr, flush=True)
    return Outcome(trip, squares, spreads, mission.counts.stops)


def row_of(place: str, outcomes: list[Outcome]) -> list[object]:
    squares, spreads = (
        np.concatenate([getattr(each, name) for each in outcomes]) for name in ("squares", "spreads")
    )
    trips = [each.trip for each in outcomes]
    return [
        place, len(trips), f"{100 * np.median(spreads):.1f}, {100 * spreads.max():.0f}",
        f"{math.sqrt(squares.mean() / 2):.2f}", f"{np.mean(squares > _ELLIPSE):.1%}",
        interval(sum(trip.touched for trip in trips), len(trips)),
        f"{np.mean([trip.risk_spent for trip in trips]):.1%}",
        f"{np.mean([trip.risk_imposed for trip in trips]):.1%}",
        sum(each.stops for each in outcomes), sum(trip.phase != "arrived" for trip in trips),
    ]  # fmt: skip


def door_row(recording: str, trips: int) -> list[object]:
    outcomes = [replays.through_door(recording, seed) for seed in range(trips)]
    errors = np.concatenate([errors for _, errors in outcomes])
    passed = [trip.phase == "arrived" and not trip.touched for trip, _ in outcomes]
    for seed, (trip, error) in enumerate(outcomes):
        if not passed[seed]:
            print(
                f"{recording} {seed}: {error[0]:.2f} m off at first. {trip.message}",
                file=sys.stderr,
                flush=True,
            )
    return [
        recording, f"{np.median(errors):.2f}, {errors.max():.2f}", trips, sum(passed),
        sum(trip.touched for trip, _ in outcomes),
    ]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--places", nargs="*", default=list(places.PLACES), choices=list(places.PLACES))
    parser.add_argument("--trips", type=int, default=125, help="in each place")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--door-trips", type=int, default=40, help="with each recording")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.trips)
    if arguments.places:
        outcomes = {place: [run(place, seed) for seed in seeds] for place in arguments.places}
        outcomes["all"] = [each for group in outcomes.values() for each in group]
        titles = [
            "place",
            "trips",
            "predicted σ, cm: median, most",
            "real over predicted",
            "outside the 95% ellipse",
        ]
        titles += ["touched", "risk spent", "imposed", "stops", "gave up"]
        print_table(titles, [row_of(*pair) for pair in outcomes.items()])
    if arguments.door_trips:
        titles = ["recording", "AMCL's error, m: median, most", "trips", "passed", "touched"]
        print_table(titles, [door_row(name, arguments.door_trips) for name in replays.RECORDINGS])


if __name__ == "__main__":
    main()
