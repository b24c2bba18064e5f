"""The probability of touching a mover against plain sampling, and the prediction's fit and monitor."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_t
from support.crowds import ROBOT, gaps_to
from support.scanning_cases import mapped, walled

from mcmp_ros import InvalidInput, Navigator, Settings
from mcmp_ros.calibration.movers import HORIZONS, Errors, fit_movers, prediction_errors
from mcmp_ros.perception.obstacles.prediction_monitor import PredictionMonitor
from mcmp_ros.perception.obstacles.reports import Detection, ReportedObstacles
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.risk.dynamic_obstacles.contact import ContactRisk, Hull, Timetable
from mcmp_ros.risk.dynamic_obstacles.corners import is_beside_corner
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles, quantile, survival

SETTINGS = Settings().updated(ROBOT)
RISK = ContactRisk(Hull.of(SETTINGS.robot), SETTINGS.movers)


def errors(count, seed=0, tail=SETTINGS.movers.tail):
    return multivariate_t(np.zeros(2), df=tail, seed=seed).rvs(count) @ [1, 1j]


def arc(seconds, steps):
    times = np.linspace(0, seconds, steps + 1)
    return times, np.column_stack([np.sin(0.8 * times), 1 - np.cos(0.8 * times), 0.8 * times])


def sampled_contacts(place, velocity, seconds):
    """Whether each of many walkers touches the true rectangle, looked at every 20 ms."""
    (times, poses), movers = arc(seconds, round(seconds / 0.02)), SETTINGS.movers
    spread = movers.spread if velocity else movers.standing_spread
    scales = np.hypot(spread * times**movers.growth, 0.02)
    places = place + velocity * times + errors(40_000)[:, None] * scales
    return (gaps_to(ROBOT, poses.T, places) < 0.25).any(axis=1)


def timetable(seconds):
    return Timetable.of(0.0, 0.1, arc(seconds, round(seconds / 0.1))[1])


@pytest.mark.parametrize(
    ("place", "velocity"), [(0.9 - 1.3j, 1.2j), (2.2 + 0.3j, -1.0), (0.6 + 1.0j, 0), (-1.0 - 0.2j, 1.3)]
)
def test_the_probability_of_a_contact_covers_the_sampled_one_closely(place, velocity):
    mover = DynamicObstacles.of([(0.0, place, velocity, 0.25, 0.02**2, 0.0, 0.0)])
    longer, shorter = (sampled_contacts(place, velocity, seconds) for seconds in (0.8, 0.6))
    whole, added = RISK.of(mover, timetable(0.8), 0.0), RISK.added(mover, timetable(0.8), timetable(0.6), 0.0)
    assert 0.002 < longer.mean() <= 1.02 * whole.item() < 2.2 * longer.mean()
    assert 0.9 * np.mean(longer & ~shorter) <= added.item() < 2.2 * np.mean(longer & ~shorter)


def test_a_robot_that_stands_risks_nothing():
    mover = DynamicObstacles.of([(0.0, 0.1, 1.0, 0.25, 0.0, 0.0, 0.0)])
    assert RISK.of(mover, Timetable.of(0.0, 0.1, np.zeros((9, 3))), 0.0).item() == 0


@pytest.mark.parametrize("tail", [3.0, 5.0, 1000.0])
def test_the_tail_is_students(tail):
    assert np.mean(np.abs(errors(100_000, tail=tail)) > quantile(0.01, tail)) == pytest.approx(0.01, rel=0.1)
    assert survival(np.array(quantile(1e-5, tail)), tail) == pytest.approx(1e-5)


def test_the_fit_finds_the_spread_growth_and_tail():
    distances = 0.2 * np.abs(errors(60_000, tail=4.0))[:, None] * HORIZONS**1.3
    fitted = fit_movers(Errors(np.ones(len(distances)), distances))
    assert fitted["movers.spread"] == pytest.approx(0.2, rel=0.1) and fitted["movers.tail"] == 4.0
    assert fitted["movers.growth"] == pytest.approx(1.3, abs=0.01)


def test_errors_are_those_of_going_straight_on_and_too_few_are_refused():
    times = np.arange(0, 4, 0.1)
    found = prediction_errors([(times, 0.5 * times**2 + 0j)])
    assert found.distances == pytest.approx(
        np.tile(0.5 * HORIZONS * (HORIZONS + 0.4), (len(found.speeds), 1))
    )
    with pytest.raises(InvalidInput, match="Record more"):
        fit_movers(found)


@pytest.mark.parametrize(("factor", "warns"), [(1.0, False), (3.0, True)])
def test_the_monitor_warns_of_movers_that_are_less_predictable(factor, warns):
    monitor = PredictionMonitor(SETTINGS.movers)
    reported, scale = ReportedObstacles(SETTINGS.movers, monitor), factor * SETTINGS.movers.spread * 0.8
    places = np.cumsum(0.8 + scale * errors(200))
    for count, place in enumerate(places):
        reported.observe(Detection(0.8 * count, "one", place, 1.0, 0.3))
        assert warns or not monitor.warning
    assert ("movers.spread" in monitor.warning) == warns


def test_a_mover_is_dropped_after_the_timeout_and_too_many_stop_the_robot():
    reported = ReportedObstacles(SETTINGS.movers, PredictionMonitor(SETTINGS.movers))
    for name in range(501):
        assert not reported.fault(0.0)
        reported.observe(Detection(0.0, str(name), 5.0, 0j, 0.3))
    assert len(reported.at(0.9)) == 500 and "Over 500" in reported.fault(0.9)
    assert len(reported.at(1.1)) == 0 and not reported.fault(1.1)


def test_an_account_survives_a_restart_of_either_node_and_ends_with_its_trip():
    known = ContactAccount(3, 0.02)
    assert known.joined(ContactAccount(3, 0.0)) == ContactAccount().joined(known) == known
    assert known.joined(ContactAccount(4)).spent == 0


def test_a_corner_counts_only_near_the_robot_and_ahead_of_it():
    poses = np.column_stack([np.linspace(0.5, 7.5, 71), np.full(71, 2.5), np.zeros(71)])
    wary = poses[is_beside_corner(mapped(walled(10, 3.2, (0, 0, 4, 2))), poses, 0.3), 0]
    assert 2.6 < wary.min() < 3.2 and 3.7 < wary.max() < 4.3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": math.nan}, "time"),
        ({"name": None}, "name"),
        ({"position": (1, 2, 3)}, "position"),
        ({"velocity": (math.inf, 0)}, "velocity"),
        ({"velocity": (500, 0)}, "speed"),
        ({"radius": -1}, "radius"),
    ],
)
def test_a_bad_mover_is_named(changes, words):
    good = {"time": 0.0, "name": "a", "position": (1, 1), "velocity": (0, 0), "radius": 0.3}
    with pytest.raises(InvalidInput, match=words):
        Navigator(SETTINGS, mapped(walled(3, 3), 0.1)).observe_mover(**good | changes)


def test_movers_get_a_warning_while_they_are_off():
    navigator = Navigator(Settings(), mapped(walled(3, 3), 0.1))
    navigator.observe_mover(0.0, "a", (1, 1), (0, 0), 0.3)
    assert navigator.warnings == ["Movers are ignored, since movers.alpha is 0."]
