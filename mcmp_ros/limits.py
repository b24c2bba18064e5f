"""Sizes beyond which input is refused at once."""

MAX_MAP_CELLS = 100_000_000
MAX_SAMPLES = 1_000_000
MAX_STEPS = 200_000
MAX_POLYGON_VERTICES = 5_000
MAX_COORDINATE = 1e7  # metres; UTM northings fit
