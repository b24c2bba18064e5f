"""What is around the robot, and the map lacks."""
