# A Burger with Nav2's collision monitor and docking server. Only the monitor reads `safety_scan`.
amcl:
  ros__parameters:
    base_frame_id: base_footprint
    laser_max_range: 3.5
controller_server:
  ros__parameters:
    FollowPath: {plugin: "nav2_mppi_controller::MPPIController", vx_max: 0.22, vx_min: -0.1, wz_max: 2.84}
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      width: 3
      height: 3
      footprint: "[[0.04, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.04, -0.089]]"
      obstacle_layer:
        observation_sources: scan
        scan: {topic: scan, max_obstacle_height: 2.0}
collision_monitor:
  ros__parameters:
    state_topic: collision_monitor_state
    source_timeout: 1.0
    polygons: [Stop, Slow, Approach]
    Stop: {type: circle, radius: 0.3, action_type: stop, min_points: 30, sources_names: [safety_scan]}
    Slow:
      {type: circle, radius: 0.6, action_type: slowdown, slowdown_ratio: 0.3, min_points: 30, sources_names: [safety_scan]}
    Approach:
      type: polygon
      action_type: approach
      footprint_topic: local_costmap/published_footprint
      time_before_collision: 1.2
      min_points: 6
    observation_sources: [scan, safety_scan]
    scan: {type: scan, topic: scan}
    safety_scan: {type: scan, topic: safety_scan}
docking_server:
  ros__parameters:
    controller_frequency: 20.0
    max_retries: 0
    undock_angular_tolerance: 0.1
    dock_plugins: [charger]
    charger:
      plugin: opennav_docking::SimpleChargingDock
      staging_x_offset: -0.7
      use_external_detection_pose: false
      use_battery_status: false
      use_stall_detection: false
    # The simulated odometry comes only every 0.1 s, which is the default transform_tolerance.
    controller: {v_linear_min: 0.1, v_linear_max: 0.15, use_collision_detection: true, transform_tolerance: 0.3}
