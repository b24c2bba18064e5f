"""What Nav2's actions, zones and parameters mean to this planner. Nothing here needs ROS."""
