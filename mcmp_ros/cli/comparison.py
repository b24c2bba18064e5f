"""The estimators and approximations of `mcmp certify --compare`, as JSON and as a table."""

from typing import Any

from mcmp_ros.cli.report import table
from mcmp_ros.risk.compare import Comparison
from mcmp_ros.risk.estimator import Estimate

_LABELS = {
    "plain": "plain Monte Carlo",
    "importance": "importance sampling",
    "both": "control variate + importance",
    "conditioned": "conditioned (the certificate's)",
}
_UNWEIGHTED = ("plain", "control_variate")
_FEWEST_HITS = 10


def label(name: str) -> str:
    """An estimator's or approximation's name in words."""
    return _LABELS.get(name, name.replace("_", " "))


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    """Each approximation's value, and each estimator's last estimate with those that led to it."""
    return {
        "approximations": comparison.approximations,
        "estimators": {
            name: {**_fields(estimates[-1]), "convergence": [_fields(each) for each in estimates]}
            for name, estimates in comparison.estimators.items()
        },
    }


def comparison_table(comparison: Comparison) -> str:
    """Variance per particle is set against p (1 - p), which plain Monte Carlo has even if it saw no hit."""
    best = comparison.estimators["conditioned"][-1].probability
    rows = [("estimator", "probability", "standard error", "particles", "variance cut")]
    for name, (*_, last) in comparison.estimators.items():
        variance = last.standard_error**2 * last.particles
        cut = best * (1 - best) / variance if variance > 1e-12 * best**2 else 0.0
        gain = f"{cut:,.{0 if cut >= 10 else 1}f}×" if cut else ""
        if name in _UNWEIGHTED and best * last.particles < _FEWEST_HITS:
            gain = "too few hits"  # Its own standard error is then no guide either.
        rows.append(
            (
                label(name),
                f"{last.probability:.2e}",
                f"{last.standard_error:.1e}",
                f"{last.particles:,}",
                gain,
            )
        )
    rows += [("",) * 5, ("approximation", "probability", "over estimate", "", "")]
    for name, value in comparison.approximations.items():
        rows.append((label(name), f"{value:.2e}", f"{value / best:.3g}×" if best else "", "", ""))
    return table(rows)


def _fields(estimate: Estimate) -> dict[str, float]:
    return {
        "collision_probability": estimate.probability,
        "standard_error": estimate.standard_error,
        "particles": estimate.particles,
    }
