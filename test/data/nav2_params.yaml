# A parameter file in Nav2's layout, for a TurtleBot 3 Burger.
amcl:
  ros__parameters:
    base_frame_id: base_footprint
    alpha1: 0.2
bt_navigator:
  ros__parameters:
    robot_base_frame: base_link
    default_server_timeout: 20
    error_code_names: [compute_path_error_code, follow_path_error_code]
controller_server:
  ros__parameters:
    controller_frequency: 20.0
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: nav2_mppi_controller::MPPIController
      motion_model: DiffDrive
      vx_max: 0.22
      vx_min: -0.1
      vy_max: 0.5
      wz_max: 2.84
      ax_max: 3.0
      GoalCritic: {enabled: true, cost_weight: 5.0}
local_costmap:
  local_costmap:
    ros__parameters:
      footprint: "[[0.04, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.04, -0.089]]"
      robot_radius: 0.3
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        observation_sources: lidar
        lidar: {topic: /scan, data_type: LaserScan, raytrace_max_range: 3.5}
      inflation_layer: {inflation_radius: 0.5}
global_costmap:
  global_costmap:
    ros__parameters:
      footprint: "[[0.04, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.04, -0.089]]"
      plugins: [static_layer]
      filters: [keepout_filter, speed_filter]
      keepout_filter: {filter_info_topic: keepout_info}
      speed_filter: {filter_info_topic: speed_info}
planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased: {tolerance: 0.0, allow_unknown: false}
waypoint_follower:
  ros__parameters:
    stop_on_failure: false
    wait_at_waypoint: {enabled: true, waypoint_pause_duration: 200}
velocity_smoother:
  ros__parameters:
    max_velocity: [0.5, 0.0, 3.0]
    max_accel: [2.5, 0.0, 3.2]
    max_decel: [-2.5, 0.0, -3.0]
    odom_topic: odom
docking_server:
  ros__parameters:
    max_retries: 3
