"""The inputs that both nodes read."""
