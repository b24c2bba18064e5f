"""`mcmp calibrate --tracks`: the movers' prediction from their recorded tracks."""

import argparse
import textwrap
from typing import Any

from mcmp_ros.calibration.bag_tracks import is_bag, read_bag_tracks
from mcmp_ros.calibration.mover_coverage import LEVELS, Halves
from mcmp_ros.calibration.movers import HORIZONS, SAMPLING, fit_gaussian, fit_movers
from mcmp_ros.cli.report import table
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.result import FORMAT
from mcmp_ros.files.tracks import load_tracks
from mcmp_ros.settings import Settings

_UNITS = {"movers.spread": "m", "movers.standing_spread": "m"}
_TOO_OFTEN, _TELLING = 2.0, 10  # times the share predicted, and predictions expected beyond a level


def fit_tracks(arguments: argparse.Namespace, settings: Settings) -> tuple[dict[str, Any], str]:
    """The JSON document and the summary."""
    recordings, notes = [], []
    for path in arguments.tracks:
        if is_bag(path):
            walks, remarks = read_bag_tracks(path, arguments.movers, arguments.frame, settings.movers)
            notes += remarks
        else:
            walks = load_tracks(path)
        recordings.append(walks)
    halves = Halves.of(recordings)
    values, count = fit_movers(halves.whole), len(halves.whole.speeds)
    try:
        beyond, gaussian, is_held_out = halves.held_out(fit_movers), halves.held_out(fit_gaussian), True
    except InvalidInput:
        beyond, gaussian, is_held_out = halves.in_sample(fit_movers), halves.in_sample(fit_gaussian), False
        notes.append(
            "There is too little to hold half of it out, so the table flatters the fit. Record more."
        )
    telling = [
        (level, share) for level, share in zip(LEVELS, beyond, strict=True) if level * count >= _TELLING
    ]
    if any(share > _TOO_OFTEN * level for level, share in telling):
        notes.append(
            "The fit to one half does not cover the other, so the movers change with time. The values "
            "written are fitted to both, and may not cover another day. Record for longer."
        )
    if len(telling) < len(LEVELS):
        notes.append(f"These tracks are too few to check shares below {telling[-1][0]:.1%}.")
    if not settings.movers.alpha:
        notes.append("movers.alpha is 0, so movers are ignored. Set it in the file, or with --set.")
    document = {
        "format": FORMAT, "status": "ok", "message": "", "tracks": sum(map(len, recordings)),
        "predictions": count, "held_out": is_held_out, "levels": LEVELS, "beyond": beyond,
        "beyond_gaussian": gaussian, "notes": notes, "values": values,
    }  # fmt: skip
    return document, _summary(document)


def _summary(fit: dict[str, Any]) -> str:
    written = [(name, f"{value:g}", _UNITS.get(name, "")) for name, value in fit["values"].items()]
    shares = [
        (title, *(f"{share:.2%}" for share in fit[key]))
        for title, key in (
            ("predicted", "levels"),
            ("recorded", "beyond"),
            ("a Gaussian's", "beyond_gaussian"),
        )
    ]
    which = (
        "each half of the tracks under the fit to the other" if fit["held_out"] else "of the tracks fitted"
    )
    notes = ("".join(letter if letter.isprintable() else "?" for letter in note) for note in fit["notes"])
    lines = [
        f"Fitted {fit['tracks']} tracks, with {fit['predictions'] * SAMPLING:.0f} s of movers.", "",
        table([("setting", "written", ""), *written]), "",
        f"Misses of the predicted regions {HORIZONS[0]:g} to {HORIZONS[-1]:g} s ahead, {which}:", "",
        table(shares), "",
        *(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in notes),
    ]  # fmt: skip
    return "\n".join(lines).rstrip()
