# A robot with a short lidar crosses a hall. It is placed well near the walls, and badly in the open.
# The map lacks a pallet and a drum, which `mcmp simulate` meets and `mcmp plan` ignores.
world:
  bounds: [[0, 14], [0, 8]]
  obstacles:
  - box: {min: [-0.2, -0.2], max: [14.2, 0.0]}
  - box: {min: [-0.2, 8.0], max: [14.2, 8.2]}
  - box: {min: [-0.2, 0.0], max: [0.0, 8.0]}
  - box: {min: [14.0, 0.0], max: [14.2, 8.0]}
  - box: {min: [11.0, 0.0], max: [11.2, 4.1]}
  - box: {min: [11.0, 4.9], max: [11.2, 8.0]}
  - box: {min: [1.6, 4.0], max: [2.4, 4.8]}
  - box: {min: [8.6, 5.4], max: [9.4, 6.2]}
  unmapped:
  - box: {min: [6.0, 3.2], max: [6.8, 4.4]}
  - circle: {center: [12.3, 5.3], radius: 0.3}
robot:
  model: unicycle
  footprint: [[0.2, 0.15], [-0.2, 0.15], [-0.2, -0.15], [0.2, -0.15]]
  speed: 0.7
  max_speed: 1.0
  max_acceleration: 2.0
  max_turn_rate: 2.5
  lag: 0.1
noise: {process: 0.0001, heading: 0.0001, measurement: 0.00001, initial: 0.0004, bias: 0.04, yaw_bias: 0.02, scale: 0.02}
lidar: {range: 2.5, beams: 240, period: 0.1}
planner: {slack: 0.02}
start: [1.0, 3.0, 0.0]
goal: [13.0, 6.5, 1.0]
