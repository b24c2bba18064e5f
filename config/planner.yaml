# Parameters of the planner, the tracker and the simulator, at the nodes' defaults but for planner.slack.
# Copy this file for your robot.
# The planner and the tracker must share robot, noise, lidar, movers and tracking, so one section serves every node.
# A matrix is a number (times the identity) or a flat row-major list, with a dot in every entry.
/**:
  ros__parameters:
    alpha: 0.01  # Largest acceptable collision probability of a whole trip. It can be changed while running.
    confidence: 0.99  # One-sided level of each certificate's bound.

    world:
      unknown: blocked  # Or free, to plan across unknown cells.
      occupied_from: 0  # The cell value from which a cell is an obstacle; 0 takes it from the map.
      obstacle_density: 0.01  # 1/m². Of obstacles that the map lacks, in space that no sensor has seen.

    robot:
      model: omnidirectional  # Or unicycle, for a differential drive.
      # The outline about the middle of the axle, in m, as Nav2 writes it. Any other than "[]" replaces the radius.
      footprint: "[]"  # Such as "[[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]".
      radius: 0.2  # m. Covers the body.
      height: 2.0  # m. Points of a cloud between the floor and this are obstacles.
      reverse: false  # Whether a unicycle's plan may drive backwards.
      speed: 0.5  # m/s. Top speed of the plan.
      dt: 0.1  # s. The tracker's period.
      # What the base can do, feedback included; 0 is no limit.
      max_speed: 0.0  # m/s
      max_acceleration: 0.0  # m/s²
      max_turn_rate: 0.0  # rad/s
      max_turn_acceleration: 0.0  # rad/s²
      # The robot measures the rest. A value that you give is where it starts from.
      # delay: 0.1  # s. Until a command begins to act.
      # lag: 0.15  # s. The time constant with which the wheels then follow it.
      # speed_factor: 1.0  # True speed over the commanded one.
      # turn_factor: 1.0  # The same for the turn rate.
      # min_speed: 0.0  # m/s. The base ignores any slower motion.
      # min_turn_rate: 0.0  # rad/s. It ignores a slower turn even while it drives.

    # These too start from an ordinary robot's. Give only what you have measured, as with `mcmp calibrate`.
    # noise:
    #   process: 0.0002  # m²/s. Left alone, the robot strays 1.4 cm in its first second.
    #   measurement: 0.00025  # m²·s. At 10 Hz, each odometry sample is 5 cm off.
    #   initial: 0.0016  # m². The start is known to 4 cm.
    #   bias: 0.08  # m. The localiser's slow error, which no filter averages out.
    #   bias_time: 5.0  # s. How long that error lasts, and yaw_bias.
    #   yaw_bias: 0.04  # rad. The localiser's slow error in yaw.
    #   offset: 0.0  # m. A localiser's error that lasts the whole trip.
    #   heading: 0.0004  # rad²/s. Process noise of the yaw.
    #   scale: 0.04  # By what share the two factors may be wrong.
    #   latency: 0.12  # s. By how much the delay and the lag may be wrong.
    #   slip: 0.0  # m/s. An error in speed that lasts.
    #   yaw_slip: 0.0  # rad/s. The same in turn rate.
    #   slip_time: 2.0  # s. How long those two last.
    #   rolling: 0.85  # Share of the variance of process noise and slip that falls with the speed.
    #   turning: 0.0  # Share by which the variance of process noise and slip grows for each rad/s of turning.

    # With a lidar on `scan`, the robot avoids what the map lacks, and matches its scans to the map.
    # The scans describe the lidar, and the robot measures the rest.
    lidar:
      # range: 12.0  # m. With it the robot waits for scans; 0.0 ignores them.
      # beams: 360
      # field_of_view: 6.2832  # rad, centred ahead.
      # noise: 0.01  # m. Deviation of a range.
      # period: 0.1  # s between scans.
      # map_error: 0.015  # m. Deviation of a surface from its place on the map.
      # surface_error: 0.004  # m. Deviation of a near surface from where the lidar has it.
      match: true  # false leaves the pose to the localiser, as good as `noise` says.
      goal_radius: 0.25  # m. How near its goal the scans must put the robot, for it to arrive.

    # Dynamic obstacles, such as people and other robots, from the topic `movers` and from the lidar.
    movers:
      alpha: 0.0  # Largest acceptable probability, for a trip, of touching one while the robot moves; 0 is off.
      radius: 0.3  # m. Covers each one on `movers`.
      noise: 0.02  # m. Deviation of a reported position.
      timeout: 1.0  # s. One that has not been seen this long is dropped.
      corner_speed: 0.0  # m/s. Top speed beside a corner that may hide somebody; 0 is no limit.
      # How far they stray from going straight on. `mcmp calibrate --tracks` fits these four.
      spread: 0.115  # m, after 1 s.
      standing_spread: 0.085  # m. The same for one that stands.
      growth: 1.05  # Power of the time with which those grow.
      tail: 5.0  # Degrees of freedom of the t distribution; 1000 is Gaussian.

    tracking:
      state_weight: 5.0  # Higher tracks more tightly, and needs more headroom.
      control_weight: 1.0
      final_weight: 5.0

    planner:
      slack: 0.02  # Share of extra cost that may be spent on being safer than alpha. The default is 0.
      samples: 0  # Roadmap size; 0 takes it from the map.
      refine: true  # false gives the paper's algorithm.
      time_budget: 0.0  # s. Return the best certified plan by then; 0 is no limit.
      goal_tolerance: 0.0  # m. How far a goal that cannot be used may be moved.
      seed: 0

    mission:
      replan_period: 1.0  # s
      reserve: 0.25  # Share of the remaining risk that a plan leaves for later detours.
      switch_gain: 0.1  # Share of the remaining cost that a new plan must save.
      handover_lead: 0.6  # s. How far ahead a replacement starts; it grows when that is too short.
      retry_time: 30.0  # s. How long a robot stopped on its way tries to go on.
      lease: 2.0  # s. The tracker stops when the planner is silent this long.
      odometry_timeout: 0.5  # s. The tracker stops when odometry is this old.
      yaw_tolerance: 0.05  # rad. From 3.15 on the goal's yaw is ignored; below that the plan ends at it.

    learnt_file: auto  # Where the measured errors are kept; auto is under ~/.ros/mcmp_ros, and "" keeps none.
    enable_stamped_cmd_vel: false  # true for a base that takes TwistStamped, as Nav2 sends from Kilted on.
    twist_in_odom_frame: false  # true for a driver whose twist is not in the child frame.
    use_final_approach_orientation: false  # true ignores the yaw of each goal.
    use_odometry_covariance: true  # false if odometry's covariance grows without bound, as wheel odometry's may.
