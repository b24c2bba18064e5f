"""Scans: matching them to the map, remembering obstacles, and stopping for them."""
