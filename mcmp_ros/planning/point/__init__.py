"""The search and refinement of an integrator's path."""
