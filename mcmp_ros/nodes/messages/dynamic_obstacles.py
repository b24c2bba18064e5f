"""Dynamic obstacles and their account in `tracker_state` and the certificate, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.messages.numbers import numbers_in
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles

_COLUMNS = len(fields(DynamicObstacles)) + 2  # The place and the velocity take two each.


def account_values(account: ContactAccount) -> dict[str, Any]:
    return {"movers_trip": account.trip, "movers_risk_spent": float(account.spent)}


def account_from(values: Mapping[str, str]) -> ContactAccount:
    """Raises ValueError."""
    account = ContactAccount(int(values.get("movers_trip", 0)), float(values.get("movers_risk_spent", 0)))
    if not 0 <= account.spent <= 1:
        raise ValueError("its movers_risk_spent is no probability")
    return account


def budget_values(account: ContactAccount, alpha: float, watched: int | None) -> dict[str, Any]:
    """A certificate's lines. `watched` is None without a tracker, and then nothing keeps to `alpha`."""
    return {
        "movers_alpha": math.nan if watched is None else alpha,
        **account_values(account),
        "movers_risk_remaining": math.nan if watched is None else max(0.0, alpha - account.spent),
        "movers_watched": watched or 0,
    }


def mover_values(movers: DynamicObstacles, now: float) -> dict[str, Any]:
    """Times are sent as ages at `now`, the message's stamp."""
    ages = np.clip(now - np.array([movers.times, movers.moved_at]), -MAX_COORDINATE, MAX_COORDINATE)
    columns = (
        ages[0], movers.places.real, movers.places.imag, movers.velocities.real, movers.velocities.imag,
        movers.radii, movers.place_variances, movers.velocity_variances, ages[1],
    )  # fmt: skip
    return {"movers": np.column_stack(columns)}


def movers_from(values: Mapping[str, str], now: float) -> DynamicObstacles:
    """Raises ValueError."""
    age, x, y, vx, vy, *sizes, standing = numbers_in(values.get("movers", "[]")).reshape(-1, _COLUMNS).T
    if np.any(np.less(sizes, 0)):
        raise ValueError("a dynamic obstacle's radius or variance is negative")
    return DynamicObstacles.of(np.column_stack([now - age, x + 1j * y, vx + 1j * vy, *sizes, now - standing]))
