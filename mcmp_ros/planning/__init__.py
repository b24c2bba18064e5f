"""Roadmaps, FMT*, MCMP, refinement and replanning."""
