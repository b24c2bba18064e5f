"""Sizes beyond which input is refused at once."""

from mcmp_ros.errors import InvalidInput

MAX_MAP_CELLS = 100_000_000
MAX_SAMPLES = 1_000_000
MAX_STEPS = 200_000
MAX_POSE_STEPS = 20_000  # of a trajectory with a heading
MAX_FOOTPRINT_VERTICES = 64
MAX_POLYGON_VERTICES = 5_000
MAX_COORDINATE = 1e7  # metres; UTM northings fit
MAX_YAML_BYTES = 16_000_000
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 1_000_000  # counted with every alias expanded
MAX_JSON_BYTES = 128_000_000
MAX_TRACK_BYTES = 32_000_000
MAX_TRACK_TIME = 1e6  # s, of all tracks together
MAX_BEAMS = 20_000
MAX_CLOUD_POINTS = 2_500_000  # A frame of 1920 × 1080 fits.
MAX_SENSORS = 30
MAX_SENSOR_RATE = 100.0  # Hz
MAX_MOVERS = 500  # at a time


def check_steps(steps: float) -> None:
    """Refuse a trajectory that is too long to certify."""
    if steps > MAX_STEPS:
        raise InvalidInput(
            f"The path takes {steps:,.0f} steps; the limit is {MAX_STEPS:,}. Raise robot.dt or robot.speed."
        )
