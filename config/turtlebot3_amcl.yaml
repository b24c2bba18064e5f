# A TurtleBot 3 Burger, localised by AMCL: `odom` is brought into the map through AMCL's transform.
# It measures its wheels' errors while it drives.
/**:
  ros__parameters:
    alpha: 0.01
    robot:
      model: unicycle
      footprint: "[[0.04, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.04, -0.089]]"  # m, about the middle of the axle.
      speed: 0.17  # The rest of max_speed is the feedback's.
      max_speed: 0.22
      max_acceleration: 2.5
      max_turn_rate: 2.84
      dt: 0.1
    noise:
      measurement: 0.00001  # AMCL's pose is smooth; its error is nearly all bias.
      initial: 0.0004
    lidar:  # The LDS-01, on `scan`. Its scans describe it. With a range, the robot waits for them.
      range: 3.5
    tracking:
      state_weight: 1.0  # Gentle, so that AMCL's corrections do not saturate the wheels.
      control_weight: 1.0
      final_weight: 5.0
    planner:
      slack: 0.02  # Spend up to 2% more length on being safer than alpha.
    use_odometry_covariance: false  # It describes the wheels, not AMCL.
    enable_stamped_cmd_vel: true  # Check with `ros2 topic info /cmd_vel`; older bring-ups take Twist.
