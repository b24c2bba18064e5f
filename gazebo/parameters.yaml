# The planner, the tracker and the noise node, for the robot of robot.sdf.
/**:
  ros__parameters:
    alpha: 0.01
    robot:
      drive: differential
      radius: 0.15
      control_offset: 0.1
      dt: 0.1
      speed: 0.5
      # The wheels reach 5.7 m/s², but take most of a step to deliver a change that large.
      max_acceleration: 3.0
      max_speed: 1.0
      max_turn_rate: 6.0
    # Gazebo has no noise of its own: the noise node adds this.
    noise:
      process: 0.0009
      measurement: 0.00025
      initial: 0.0004
    planner:
      slack: 0.02
    # That covariance is one sample's, and the planner averages the samples of a robot at rest.
    use_odometry_covariance: false
    # Gazebo reports the pose once per robot.dt, so each command can answer the pose it was made for.
    step_on_odometry: true
    enable_stamped_cmd_vel: true
