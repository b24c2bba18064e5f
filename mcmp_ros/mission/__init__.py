"""The trip to a goal: its states, its risk budget and its replanning."""
