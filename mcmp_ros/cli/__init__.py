"""The `mcmp` command: arguments, reports and plots."""
