"""The search and refinement of a base's path of poses."""
