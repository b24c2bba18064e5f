"""Motion planning with a certified collision probability."""
