"""Checks a base's model against what it does."""
