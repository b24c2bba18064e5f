import numpy as np
import pytest

from mcmp_ros.robots.monitor import Monitor


@pytest.mark.parametrize(("scale", "doubted"), [(1.0, False), (2.0, True)])
def test_the_monitor_doubts_only_noise_beyond_the_model(scale, doubted):
    monitor, rng, warnings = Monitor(2), np.random.default_rng(0), []
    for _ in range(2000):
        monitor.is_jump(rng.normal(0, 0.05 * scale, 2), 0.0025 * np.eye(2))
        warnings.append(bool(monitor.warnings()))
    assert np.mean(warnings) > 0.95 if doubted else not any(warnings)
    assert monitor.innovation_ratio == pytest.approx(scale**2, rel=0.5)


def test_the_monitor_names_jumps_saturation_late_steps_and_old_odometry():
    monitor = Monitor(2)
    assert not monitor.is_jump(np.array([0.01, 0.0]), np.zeros((2, 2)))
    assert monitor.is_jump(np.array([0.5, 0.0]), 0.0025 * np.eye(2))
    for _ in range(20):
        monitor.count(saturated=True, late=True, drift=1.0)
    age, saturation, lateness = monitor.warnings()[-3:]
    assert "saturate" in saturation and "late" in lateness and "too old" in age
