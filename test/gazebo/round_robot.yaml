# The round robot, with the keys that the migration reads as a unicycle.
/**:
  ros__parameters:
    alpha: 0.0001
    robot:
      drive: differential
      radius: 0.15
      control_offset: 0.1
      dt: 0.1
      speed: 0.5
      max_acceleration: 3.0
      max_speed: 1.0
      max_turn_rate: 6.0
    noise:
      process: 0.0009
      measurement: 0.00025
      initial: 0.0004
      bias: 0.0  # Gazebo's pose has none, and an absent one is taken to be like AMCL's.
      yaw_bias: 0.0
    planner:
      slack: 0.0
    use_odometry_covariance: false
    step_on_odometry: true
    enable_stamped_cmd_vel: true
