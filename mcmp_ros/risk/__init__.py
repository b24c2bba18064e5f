"""The collision probability of a tracked trajectory, and its certificate."""
