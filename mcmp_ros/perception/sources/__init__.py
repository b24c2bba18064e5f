"""Range sensors, and what is made of their raw data."""
