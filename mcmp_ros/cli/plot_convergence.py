"""The charts of `mcmp certify --compare`: how each estimator settles as particles are added."""

from typing import Any

import numpy as np

from mcmp_ros.cli.comparison import label
from mcmp_ros.cli.plot import LEGEND_BELOW, OBSTACLE, UNEXPLORED
from mcmp_ros.risk.certify import RELATIVE_ERROR
from mcmp_ros.risk.compare import Comparison


def draw_convergence(panel: Any, comparison: Comparison) -> None:
    """The estimates with the approximations' values, above the estimates' relative errors."""
    values, errors = panel.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    for name, estimates in comparison.estimators.items():
        count, risk, error = np.array([(e.particles, e.probability, e.standard_error) for e in estimates]).T
        risk[risk <= 0] = np.nan  # A logarithmic axis has no place for it.
        text = label(name) + (": no collision seen" if np.isnan(risk).all() else "")
        (line,) = values.plot(count, risk, ".-", markersize=3, label=text)
        low = np.maximum(risk - 2 * error, risk / 10)
        values.fill_between(count, low, risk + 2 * error, color=line.get_color(), alpha=0.12, linewidth=0)
        errors.plot(count, np.where(error > 1e-6 * risk, error / risk, np.nan), ".-", markersize=3)
    for (name, value), style in zip(comparison.approximations.items(), ("--", ":", "-."), strict=True):
        values.axhline(value or np.nan, color=OBSTACLE, linestyle=style, linewidth=1, label=label(name))
    errors.axhline(RELATIVE_ERROR, color=UNEXPLORED, linewidth=3, zorder=0, label="a certificate's precision")
    values.set_ylabel("collision probability, ± 2 standard errors")
    errors.set(xlabel="particles", ylabel="relative standard error", yscale="log")
    if any(estimates[-1].probability > 0 for estimates in comparison.estimators.values()):
        values.set(xscale="log", yscale="log")
    for axes in (values, errors):
        axes.grid(alpha=0.3)
    panel.legend(ncols=3, fontsize=9, **LEGEND_BELOW)
