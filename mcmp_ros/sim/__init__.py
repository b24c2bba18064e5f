"""The simulated robot, closed-loop missions and Gazebo worlds."""
