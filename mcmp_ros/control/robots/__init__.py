"""Robot models. Each knows its dynamics, body, limits and controller, behind the interface in `base`."""
