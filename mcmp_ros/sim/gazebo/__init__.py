"""Gazebo worlds made from the planner's, and the Gazebo 11 server that steps them."""
