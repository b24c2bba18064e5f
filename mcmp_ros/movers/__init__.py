"""Moving obstacles: where they will be, and the probability of touching one."""
