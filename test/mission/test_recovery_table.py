"""The table of failures and recoveries, and the times that follow from it."""

import re

import pytest
from support.cases import ROOT

from mcmp_ros import Settings
from mcmp_ros.mission.recovery.retries import Retries
from mcmp_ros.mission.recovery.table import RECOVERIES, Action, Failure


def test_the_manual_shows_the_table_and_every_failure_is_in_it():
    rows = re.findall(
        r"^\| (`[A-Z_`, ]+`) \|.*\| `([A-Z_]+)` \|$", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    shown = {Failure[name]: Action[action] for names, action in rows for name in re.findall(r"\w+", names)}
    assert shown == RECOVERIES and set(RECOVERIES) == set(Failure)


@pytest.mark.parametrize(
    ("action", "rest_time", "searches_at"),
    [
        (Action.RETRY, None, 10.0),
        (Action.WAIT, None, 11.0),
        (Action.WAIT, 10.5, 10.5),
        (Action.SETTLE, 10.5, 10.9),
    ],
)
def test_each_action_times_the_next_search(action, rest_time, searches_at):
    retries = Retries(Settings(), 0.0)
    assert retries.schedule(action, 10.0, rest_time, None) and retries.search_time == pytest.approx(
        searches_at
    )


def test_the_retry_time_counts_from_the_first_stop_until_the_robot_gets_on():
    retries = Retries(Settings(), 0.0)
    assert [retries.schedule(Action.WAIT, now, None, None) for now in (5.0, 34.0, 35.0)] == [
        True,
        True,
        False,
    ]
    retries.forget_stops()
    assert retries.schedule(Action.WAIT, 36.0, None, None)
