"""Physical robots' logs, replayed with no lidar setting."""

import pytest

from benchmarks.validation.lidar_logs import LOGS, replay

pytestmark = pytest.mark.skipif(not LOGS.exists(), reason=f"The lidar logs are not in {LOGS}.")


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("turtlebot4", "map"),
        ("turtlebot4", "other_day"),
        ("pioneer", "map"),
        ("pioneer", "own"),
        ("freiburg079", "map"),
    ],
)
def test_it_is_never_lost_its_claim_fits_its_error_and_furniture_does_not_walk(log, name):
    run = replay(LOGS / f"{log}.npz", name, seconds=100.0)
    assert run.lost == 0 and 0.5 * run.claim < run.error and run.ratio < 1.2
    assert run.walkers <= 5 * run.seconds / 60
    if log == "pioneer":  # It leaves its map. Freiburg's odometry has jumps.
        assert run.worst_ratio < 4
