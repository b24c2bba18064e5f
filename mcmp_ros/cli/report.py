"""Plans and certificates in words."""

import argparse
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.files.result import to_json
from mcmp_ros.files.text import write_file
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.settings import Settings


def add_output_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="also write the JSON result to FILE")


def deliver(arguments: argparse.Namespace, document: dict[str, Any], text: str) -> None:
    """Print the result, and only then write --output, so that a full disk loses nothing.

    A failure that has no trajectory to show is not written over an earlier result.
    """
    print(to_json(document) if arguments.json else text + "\n", end="", flush=True)
    if arguments.output is None:
        return
    if document["status"] == Status.OK.value or document.get("trajectory"):
        write_file(arguments.output, to_json(document))
    else:
        logging.getLogger("mcmp_ros").warning("There is no plan, so %s was not written.", arguments.output)


def probability(value: float, digits: int = 4) -> str:
    """As a percentage, or in powers of ten where that reads better."""
    return (
        f"{100 * float(f'{value:.{digits}g}'):g}%"
        if value >= 1e-4 or value == 0
        else f"{value:.{min(digits, 3)}g}"
    )


def cost_label(settings: Settings) -> str:
    if settings.robot.has_heading:
        return "length with turns, m"
    return "length, m" if settings.robot.model == "single_integrator" else "duration + effort"


def cross_track_errors(plan: Plan) -> Floats | None:
    """For a robot that its scans place: each position's standard deviation across the path, m."""
    trajectory = plan.trajectory
    if trajectory is None or trajectory.information is None or plan.covariances is None:
        return None
    assert trajectory.yaws is not None
    motion = trajectory.velocities @ [1, 1j]
    course = np.where(np.abs(motion) > 1e-6, np.angle(motion), trajectory.yaws)
    across = np.column_stack([-np.sin(course), np.cos(course)])
    return np.sqrt(np.einsum("ti,tij,tj->t", across, plan.covariances, across).clip(0))


def verdict(certificate: Certificate) -> str:
    """The certificate's claim in one sentence."""
    return (
        f"{'Certified' if certificate.holds else 'Not certified'} for α = {probability(certificate.alpha)}: "
        f"the collision probability is at most {probability(certificate.upper_bound)}, "
        f"with {100 * certificate.confidence:.10g}% confidence."
    )


def summary(plan: Plan, settings: Settings) -> str:
    """What a person wants to know about a plan, in a few lines."""
    if plan.certificate is None or plan.trajectory is None:
        return f"No certified plan ({plan.status}). {plan.message}"
    certificate, steps = plan.certificate, plan.trajectory.steps
    rows = [
        (
            "estimate",
            f"{probability(certificate.collision_probability)} ± {certificate.standard_error:.2g}"
            if certificate.collision_probability < 1e-4
            else f"{100 * certificate.collision_probability:.3g}% ± {100 * certificate.standard_error:.2g}%",
        ),
        ("particles", f"{certificate.particles:,} (seed {certificate.seed})"),
        *([] if plan.cost is None else [("cost", f"{plan.cost:.5g} ({cost_label(settings)})")]),
        ("duration", f"{steps * plan.trajectory.dt:.5g} s in {steps:,} steps"),
        ("computed in", f"{1e3 * plan.online_s:.0f} ms online, {1e3 * plan.offline_s:.0f} ms offline"),
    ]
    if (errors := cross_track_errors(plan)) is not None:
        x, y = plan.trajectory.positions[errors.argmax()]
        span = f"{100 * errors.min():.1f} to {100 * errors.max():.1f} cm across the path (1σ)"
        rows.insert(-1, ("error", f"{span}, largest at ({x:.2f}, {y:.2f})"))
    lines = [verdict(certificate), *(f"  {name:<12} {value}" for name, value in rows)]
    if plan.message:
        lines.append(plan.message if plan.status is Status.OK else f"{plan.status}: {plan.message}")
    return "\n".join(lines)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )
