"""Running certified plans, and stopping when they no longer hold."""
