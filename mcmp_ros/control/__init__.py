"""Dynamics, LQG gains, the tracking controller and drive kinematics."""
