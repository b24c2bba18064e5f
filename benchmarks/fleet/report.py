"""The figures of a run, its verdict, and its failures by cause."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable

from scipy.stats import poisson

from .trips import ARRIVED, CONTACT, FALSE_ARRIVAL, Shift, Trip, without_numbers

_LEVEL = 0.01  # of the test of contacts
_LEAST_ARRIVED = 0.99
_LEARNING_DISTANCE = 20.0  # m


def p_value(contacts: int, risk: float) -> float:
    """The chance of at least that many contacts, if `risk` is their expected number."""
    return float(poisson.sf(contacts - 1, risk)) if contacts else 1.0


def cause(trip: Trip) -> str:
    status = f" ({trip.status})" if trip.status not in ("", "ok") else ""
    return f"{trip.outcome}{status}: {without_numbers(trip.message)}".removesuffix(": ")


def shortcomings(shifts: list[Shift]) -> list[str]:
    """Why the run fails; none if it passes."""
    trips = [trip for shift in shifts for trip in shift.trips]
    outcomes = Counter(trip.outcome for trip in trips)
    checks = {
        "there are more contacts than the risk claimed allows": _is_refuted(trips),
        "the first trips have more contacts than they claim": _is_refuted(
            [shift.trips[0] for shift in shifts]
        ),
        "an arrival is false": outcomes[FALSE_ARRIVAL] > 0,
        f"under {_LEAST_ARRIVED:.0%} arrive": outcomes[ARRIVED] < _LEAST_ARRIVED * len(trips),
        "a robot was rescued": any(trip.is_rescued for trip in trips),
    }
    return [reason for reason, applies in checks.items() if applies]


def report(shifts: list[Shift]) -> str:
    trips = [trip for shift in shifts for trip in shift.trips]
    columns = {
        "all trips": _figures(trips),
        "first trips": _figures([trip for trip in trips if trip.number == 1]),
        f"after {_LEARNING_DISTANCE:g} m": _figures([trip for trip in trips if _has_learnt(trip)]),
    }
    cpu = statistics.mean(shift.cpu_seconds for shift in shifts)
    lines = [f"Seed {shifts[0].run.seed}: {len(shifts)} robots, {cpu:.0f} s of CPU each.", ""]
    lines.append(" " * 34 + "".join(f"{name:>13}" for name in columns))
    for row in columns["all trips"]:
        lines.append(f"{row:34}" + "".join(f"{column[row]:>13}" for column in columns.values()))
    reasons = shortcomings(shifts)
    verdict = f"The trial fails: {'; '.join(reasons)}." if reasons else "The trial passes."
    return "\n".join([*lines, *_failures(shifts), "", verdict])


def comparison(shifts: list[Shift], others: list[Shift]) -> str:
    """The times of the trips that arrived in both runs."""
    theirs = {(shift.seed, trip.number): trip for shift in others for trip in shift.trips}
    pairs = [(trip, theirs.get((shift.seed, trip.number))) for shift in shifts for trip in shift.trips]
    pairs = [(ours, other) for ours, other in pairs if other and ours.outcome == other.outcome == ARRIVED]
    later = [pair for pair in pairs if _has_learnt(pair[0])]
    return "\n".join(
        f"Median time over the other run's, {name}: "
        f"{_median(_slowness(ours) / _slowness(other) for ours, other in group)} in {len(group)} trips."
        for name, group in (("in all", pairs), (f"after {_LEARNING_DISTANCE:g} m", later))
    )


def _has_learnt(trip: Trip) -> bool:
    return trip.driven_before >= _LEARNING_DISTANCE


def _slowness(trip: Trip) -> float:
    return trip.own_seconds / trip.ideal


def _is_refuted(trips: list[Trip]) -> bool:
    contacts = sum(trip.outcome == CONTACT for trip in trips)
    return p_value(contacts, sum(trip.risk_spent + trip.risk_imposed for trip in trips)) < _LEVEL


def _median(values: Iterable[float]) -> str:
    values = list(values)
    return f"{statistics.median(values):.2f}" if values else "-"


def _figures(trips: list[Trip]) -> dict[str, str]:
    outcomes, km = Counter(trip.outcome for trip in trips), sum(trip.driven for trip in trips) / 1000
    arrived = [trip for trip in trips if trip.outcome == ARRIVED]
    spent, imposed = sum(trip.risk_spent for trip in trips), sum(trip.risk_imposed for trip in trips)
    failed = len(trips) - len(arrived)
    return {
        "trips": str(len(trips)),
        "km": f"{km:.2f}",
        "arrived": f"{len(arrived) / len(trips):.1%}" if trips else "-",
        "contacts": str(outcomes[CONTACT]),
        "risk spent": f"{spent:.3g}",
        "risk imposed": f"{imposed:.3g}",
        "p against the risk claimed": f"{p_value(outcomes[CONTACT], spent + imposed):.2g}",
        "p against the risk spent alone": f"{p_value(outcomes[CONTACT], spent):.2g}",
        "false arrivals": str(outcomes[FALSE_ARRIVAL]),
        "failed goals": str(failed),
        "failed goals per km": f"{failed / km:.1f}" if km >= 0.001 else "-",
        "rescues": str(sum(trip.is_rescued for trip in trips)),
        "median time over the ideal": _median(map(_slowness, arrived)),
        "median miss on arrival, m": _median(trip.miss for trip in arrived),
    }


def _failures(shifts: list[Shift]) -> list[str]:
    groups = defaultdict(list)
    for shift in shifts:
        for trip in shift.trips:
            if trip.outcome != ARRIVED:
                groups[cause(trip)].append(f"{shift.seed}:{trip.number}")
    if not groups:
        return []
    command = " ".join(["python -m benchmarks.fleet --replay SHIFT:GOAL", *shifts[0].run.options.arguments()])
    lines = ["", f"Failures by cause. To see one: {command} --picture trip.png"]
    for text, trips in sorted(groups.items(), key=lambda group: (-len(group[1]), group[0])):
        lines += [f"{len(trips):5}  {text}", f"       --replay {' | '.join(trips)}"]
    return lines
