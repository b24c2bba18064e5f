"""The safety checks, each of which may stop the robot before a step."""
