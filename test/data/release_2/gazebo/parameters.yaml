# The planner, the tracker and the noise node, for the base of robot.sdf.
/**:
  ros__parameters:
    alpha: 0.01
    robot:
      model: unicycle
      # Gazebo's robot gets this body: 0.56 m by 0.33 m, with the axle ahead of its middle.
      footprint: "[[0.22, 0.165], [-0.34, 0.165], [-0.34, -0.165], [0.22, -0.165]]"
      dt: 0.1
      speed: 0.5
      # The wheels reach 5.7 m/s², but take most of a step to deliver a change that large.
      max_acceleration: 2.0
      max_speed: 1.0
      max_turn_rate: 2.5
      max_turn_acceleration: 10.0
      # `python -m benchmarks.gazebo_response` measures these. Its delay, under a physics step, is in the lag.
      delay: 0.0
      lag: 0.014
    # Gazebo has almost no noise of its own: the noise node adds this.
    noise:
      process: 0.00001
      heading: 0.0004
      scale: 0.02
      slip: 0.02
      yaw_slip: 0.02
      measurement: 0.00001
      initial: 0.000025
      bias: 0.015
      yaw_bias: 0.02
      offset: 0.005
    planner:
      slack: 0.02
    # That covariance is one sample's, and the planner averages the samples of a robot at rest.
    use_odometry_covariance: false
    # Gazebo reports the pose once per robot.dt, so each command can answer the pose it was made for.
    step_on_odometry: true
    enable_stamped_cmd_vel: true
