"""The robot measures its own errors while it drives."""
