"""Giving way to dynamic obstacles."""
