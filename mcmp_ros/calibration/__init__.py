"""Fits the noise settings to a recording of the robot."""
