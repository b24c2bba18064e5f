"""The fleet trial: random robots drive shifts of goals through random buildings. See docs/fleet_trial.md."""
