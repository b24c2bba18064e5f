# A robot crosses a lobby among made-up walkers. `mcmp simulate` meets them, and `mcmp plan` ignores them.
# They take no notice of the robot. With `--set lidar.range=6` it is not told of them, and has to see them.
world:
  bounds: [[0, 12], [0, 6]]
  obstacles:
  - box: {min: [-0.2, -0.2], max: [12.2, 0.0]}
  - box: {min: [-0.2, 6.0], max: [12.2, 6.2]}
  - box: {min: [-0.2, 0.0], max: [0.0, 6.0]}
  - box: {min: [12.0, 0.0], max: [12.2, 6.0]}
  - box: {min: [4.6, 5.2], max: [6.8, 6.0]}
  - circle: {center: [6.0, 0.9], radius: 0.3}
  movers:  # Each waypoint is the time since the goal was sent, x and y.
  - waypoints: [[0, 3.0, 5.6], [3.6, 3.3, 2.4], [5.4, 2.6, 1.0], [7.6, 0.6, 0.6], [40, 0.6, 0.6]]
  - waypoints: [[0, 6.4, 2.8], [40, 6.4, 2.8]]
  - waypoints: [[0, 11.4, 0.6], [3.0, 8.6, 1.4], [7.0, 4.6, 1.7], [10.0, 1.6, 1.4], [40, 1.6, 1.4]]
  - waypoints: [[0, 8.9, 0.5], [8.0, 8.9, 0.5], [11.4, 9.3, 3.4], [13.9, 9.9, 5.4], [40, 9.9, 5.4]]
  - waypoints: [[0, 11.4, 5.4], [5.0, 7.4, 4.9], [6.5, 6.2, 4.8], [40, 6.2, 4.8]]
robot:
  model: unicycle
  footprint: [[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]
  speed: 0.8
  max_speed: 1.1
  max_acceleration: 3.0
  max_turn_rate: 3.0
  lag: 0.1
noise: {process: 0.0002, heading: 0.0004, measurement: 0.00001, initial: 0.0001, bias: 0.01, yaw_bias: 0.01, scale: 0.02}
movers: {alpha: 0.05, radius: 0.25}
start: [1.0, 3.0, 0.0]
goal: [11.0, 3.0, 0.0]
