"""A campaign's outcome in words and as JSON."""

from typing import Any

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.report import probability
from mcmp_ros.errors import Status
from mcmp_ros.files.result import FORMAT
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.sim.episode import Episode
from mcmp_ros.sim.outcome import Contact, Outcome

LEVEL = 0.95
FOREIGN = "Trips of another version of mcmp_ros are counted here. This version may drive differently."
_NAMED_TRIPS = 5


def campaign_document(outcome: Outcome, scenario: Scenario) -> dict[str, Any]:
    counts = ("episodes", "collisions", "arrivals", "unfinished", "replans", "switches", "stops")
    return {
        "format": FORMAT,
        "status": Status.OK.value,
        "message": conclusion(outcome, scenario),
        **{name: getattr(outcome, name) for name in counts},
        "gave_up_with": dict(outcome.gave_up_with),
        "alpha": scenario.settings.alpha,
        "collision_rate": outcome.collisions / outcome.episodes,
        "interval": outcome.interval(LEVEL),
        "interval_level": LEVEL,
        "mean_risk_spent": outcome.risk_spent / outcome.episodes,
        "mean_risk_imposed": outcome.risk_imposed / outcome.episodes,
        "largest_goal_error": outcome.largest_goal_error if outcome.arrivals else None,
        "mean_distance": outcome.distance / outcome.episodes,
        "saturation": outcome.saturated_steps / max(1, outcome.steps),
        "seed": scenario.settings.planner.seed,
        "contacts": _listed(outcome.contacts),
        "unfinished_trips": outcome.unfinished_trips,
        **({"movers": _mover_document(outcome, scenario)} if scenario.has_movers else {}),
    }


def _mover_document(outcome: Outcome, scenario: Scenario) -> dict[str, Any]:
    return {
        "alpha": scenario.settings.movers.alpha,
        "contact_rate": len(outcome.mover_contacts) / outcome.episodes,
        "interval": outcome.among_movers.interval(LEVEL),
        "contacts": _listed(outcome.mover_contacts),
        "touched_at_rest": outcome.bumped,
        "mean_risk_spent": outcome.mover_risk_spent / outcome.episodes,
        "mean_trip_time": outcome.time_among_movers / outcome.arrivals if outcome.arrivals else None,
    }


def _listed(contacts: list[Contact]) -> list[dict[str, Any]]:
    return [{"trip": each.trip, "time": each.time, "position": each.position.tolist()} for each in contacts]


def conclusion(outcome: Outcome, scenario: Scenario) -> str:
    """The verdict on α, and below it any on movers.alpha."""
    obstacles = _conclusion_on_obstacles(outcome, scenario)
    if not scenario.has_movers:
        return obstacles
    fate, alpha = "touched a mover while moving", scenario.settings.movers.alpha
    if not alpha:
        return f"{obstacles}\n{_count(outcome.among_movers, fate)}. Set movers.alpha to avoid them."
    return f"{obstacles}\n{_verdict(outcome.among_movers, alpha, fate, 'movers.alpha')}"


def _conclusion_on_obstacles(outcome: Outcome, scenario: Scenario) -> str:
    """With what else the rate must be held against."""
    fate = "hit an obstacle" if scenario.has_movers else "collided"
    verdict = _verdict(outcome, scenario.settings.alpha, fate, "α")
    if not scenario.settings.lidar.range:
        blind = " The robot has no lidar, so no certificate covers world.unmapped."
        return verdict + blind * bool(scenario.unmapped)
    promised = min(1.0, (outcome.risk_spent + outcome.risk_imposed) / outcome.episodes)
    relation = "is above" if outcome.interval(LEVEL)[0] > promised else "does not refute"
    return f"{verdict} That {relation} the {probability(promised, 3)} promised: risk spent plus imposed."


def _count(outcome: Outcome, fate: str) -> str:
    low, high = outcome.interval(LEVEL)
    return (
        f"{outcome.collisions:,} of {outcome.episodes:,} missions {fate}: "
        f"{probability(outcome.collisions / outcome.episodes, 3)} "
        f"({LEVEL:.0%} interval {probability(low, 3)} to {probability(high, 3)})"
    )


def _verdict(outcome: Outcome, alpha: float, fate: str, name: str) -> str:
    low, high = outcome.interval(LEVEL)
    count, limit = _count(outcome, fate), f"{name} = {probability(alpha)}"
    if not outcome.unfinished:
        return (
            f"{count}, {'above' if low > alpha else 'below' if high < alpha else 'consistent with'} {limit}."
        )
    # A mission that gave up ran less than its trip's risk, so the rate is only a lower bound.
    if low > alpha:
        return f"{count}, above {limit}, although {outcome.unfinished:,} gave up."
    if Outcome(outcome.episodes, outcome.collisions + outcome.unfinished).interval(LEVEL)[1] < alpha:
        return (
            f"{count}, below {limit} even with the {outcome.unfinished:,} that gave up counted as collisions."
        )
    return f"{count}. But {outcome.unfinished:,} gave up, so that does not confirm {limit}."


def figures(outcome: Outcome, scenario: Scenario) -> dict[str, str]:
    """What there is to know besides the rate, by name."""
    causes = ", ".join(f"{count:,} {status}" for status, count in outcome.gave_up_with.most_common())
    rows = {
        "arrivals": f"{outcome.arrivals:,} ({outcome.arrivals / outcome.episodes:.1%})",
        "gave up": f"{outcome.unfinished:,}" + (f" ({causes})" if causes else ""),
        "replans": f"{outcome.replans:,}, with {outcome.switches:,} switches and {outcome.stops:,} stops",
        "risk spent": f"{probability(outcome.risk_spent / outcome.episodes, 3)} on average",
        "saturation": f"{outcome.saturated_steps / max(1, outcome.steps):.2%} of steps",
    }
    if scenario.settings.lidar.range:
        rows["risk spent"] += f", and {probability(outcome.risk_imposed / outcome.episodes, 3)} imposed"
        if outcome.arrivals:
            rows["arrivals"] += f", all within {outcome.largest_goal_error:.2f} m of the goal"
        if outcome.unfinished:
            rows["gave up"] += f". One said: {outcome.gave_up_saying.most_common(1)[0][0]}"
    if scenario.has_movers:
        spent = probability(outcome.mover_risk_spent / outcome.episodes, 3)
        rows["movers"] = (
            f"{spent} spent on average; they touched the standing robot in {outcome.bumped:,} trips"
        )
        if outcome.arrivals:
            rows["trip time"] = f"{outcome.time_among_movers / outcome.arrivals:.1f} s on average"
    return rows


def campaign_summary(outcome: Outcome, scenario: Scenario, is_foreign: bool = False) -> str:
    """`is_foreign` tells that another version drove some of the trips."""
    rows = figures(outcome, scenario)
    for name, contacts in (("collided", outcome.contacts), ("hit a mover", outcome.mover_contacts)):
        if trips := [str(each.trip) for each in contacts[:_NAMED_TRIPS]]:
            more = ", ..." * (len(contacts) > len(trips))
            hint = "" if is_foreign else f" (--replay {trips[0]} draws it)"
            rows[name] = f"trip{'s' * (len(trips) > 1)} {', '.join(trips)}{more}{hint}"
    lines = (f"  {name:<12} {value}" for name, value in rows.items())
    return "\n".join([conclusion(outcome, scenario), *lines, *[FOREIGN] * is_foreign])


def place(position: Floats) -> str:
    return f"({', '.join(f'{value:.3f}' for value in position)})"


def trip_document(episode: Episode, trip: int, scenario: Scenario) -> dict[str, Any]:
    """A replay's result: that of a campaign of this one trip, with its track."""
    return campaign_document(Outcome.of(episode, trip, scenario), scenario) | {
        "message": trip_summary(episode, trip, scenario),
        "trip": trip,
        "track": {
            "dt": scenario.settings.robot.dt,
            "positions": episode.track.tolist(),
            "yaws": episode.yaws.tolist(),
        },
    }


def trip_summary(episode: Episode, trip: int, scenario: Scenario) -> str:
    if episode.contact:
        fate = f"collided at {place(episode.contact.position)}, after {episode.contact.time:.2f} s."
    elif episode.arrived:
        fate = f"arrived after {(len(episode.track) - 1) * scenario.settings.robot.dt:.2f} s."
    else:
        fate = f"gave up at {place(episode.track[-1])} ({episode.status}). {episode.message}"
    if (meetings := episode.meetings) and (hit := meetings.contact):
        fate += f" It touched a mover while moving, at {place(hit.position)}, after {hit.time:.2f} s."
    elif meetings:
        fate += " A mover touched it while it stood." if meetings.was_bumped else " It touched no mover."
    return f"Trip {trip} of seed {scenario.settings.planner.seed} {fate}"
