"""A campaign's report: one HTML file that needs no other."""

import argparse
import base64
import io
import os
import shlex
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from mcmp_ros.cli.simulate_summary import FOREIGN, conclusion, figures, place
from mcmp_ros.files.text import write_file
from mcmp_ros.settings import RULES
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.outcome import Contact, Outcome

_MOST_ROWS = 10_000
_STYLE = """
body { font: 16px/1.45 sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em; }
img { max-width: 100%; }
table { border-collapse: collapse; }
th, td { text-align: left; padding: 0.2em 1.2em 0.2em 0; border-bottom: 1px solid #ddd; }
code { white-space: pre-wrap; user-select: all; }
"""


def write_report(
    campaign: Campaign, outcome: Outcome, figure: Figure, is_foreign: bool, arguments: argparse.Namespace
) -> None:
    """To --report. Raises InvalidInput.

    If another version drove trips, `is_foreign`, commands name the record, so that a replay is held to it.
    """
    scenario, picture = campaign.scenario, io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, bbox_inches="tight")
    image = base64.b64encode(picture.getvalue()).decode()
    seed, command = scenario.settings.planner.seed, _command(campaign, arguments)
    if is_foreign:
        command += " " + shlex.quote(f"--record={arguments.record}")
    title = escape(f"Campaign on {os.path.basename(arguments.scenario)}")
    changed = [
        (name, value) for name, value in scenario.settings.values().items() if value != RULES[name].default
    ]
    found = {"Contacts": outcome.contacts}
    if scenario.has_movers:
        found["Contacts with movers, while moving"] = outcome.mover_contacts
    unfinished = [
        (seed, trip, _Code(f"{command} --replay {trip}")) for trip in outcome.unfinished_trips[:_MOST_ROWS]
    ]
    whole = ("command", _Code(f"{command} --episodes {outcome.episodes}"))
    parts = [
        f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>',
        f"<style>{_STYLE}</style>\n<h1>{title}</h1>",
        f"<p><strong>{escape(conclusion(outcome, scenario))}</strong></p>",
        *[f"<p>{FOREIGN} A replay that would differ is refused.</p>"] * is_foreign,
        _table((), [*figures(outcome, scenario).items(), whole]),
        f'<p><img alt="A map of the contacts" src="data:image/png;base64,{image}"></p>',
        *(_contacts(heading, contacts, seed, command) for heading, contacts in found.items()),
        _trips("Trips that gave up", ("seed", "trip"), unfinished, outcome.unfinished),
        "<h2>Settings that are not at their default</h2>",
        _table((), changed) if changed else "<p>None.</p>",
        "</html>\n",
    ]
    write_file(arguments.report, "\n".join(parts).encode(errors="replace"))


def _command(campaign: Campaign, arguments: argparse.Namespace) -> str:
    """For a shell, with every option that decides how a trip goes."""
    path = (
        os.path.join(os.curdir, arguments.scenario)
        if arguments.scenario.startswith("-")
        else arguments.scenario
    )
    words = ["mcmp", "simulate", path]
    for end in ("start", "goal"):
        if (point := getattr(arguments, end)) is not None:
            words += [f"--{end}", *map(repr, point)]
    for key, text in arguments.set:
        words += ["--set", f"{key}={text}"]
    for option, value in (("--alpha", arguments.alpha), ("--time-budget", arguments.time_budget)):
        words += [option, repr(value)] * (value is not None)
    words += [f"--tracks={arguments.track_file}"] * (arguments.track_file is not None)
    flags = {
        "--no-refine": arguments.refine is False,
        "--naive": arguments.naive,
        "--no-map": arguments.no_map,
    }
    words += [flag for flag, is_given in flags.items() if is_given]
    return shlex.join([*words, "--seed", str(campaign.scenario.settings.planner.seed)])


class _Code(str):
    """A cell that is set as code."""


def _contacts(heading: str, contacts: Sequence[Contact], seed: int, command: str) -> str:
    rows = [
        (seed, each.trip, f"{each.time:.2f}", place(each.position), _Code(f"{command} --replay {each.trip}"))
        for each in contacts[:_MOST_ROWS]
    ]
    return _trips(heading, ("seed", "trip", "time, s", "position, m"), rows, len(contacts))


def _trips(heading: str, header: Sequence[str], rows: Sequence[Sequence[object]], count: int) -> str:
    body = _table([*header, "to draw it, from the same folder"], rows) if rows else "<p>None.</p>"
    cut = f"\n<p>These are the first {len(rows):,} of {count:,}. The JSON result has all.</p>"
    return f"<h2>{heading}</h2>\n{body}{cut * (count > len(rows))}"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{name}</th>" for name in header)] * bool(header)
    lines += ["".join(map(_cell, row)) for row in rows]
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def _cell(value: object) -> str:
    text = escape(str(value))
    return f"<td><code>{text}</code></td>" if isinstance(value, _Code) else f"<td>{text}</td>"
