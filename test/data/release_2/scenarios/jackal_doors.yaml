# A Jackal-sized rectangle, through two doors that are narrower than its diagonal plus its error.
world:
  bounds: [[0, 6], [0, 4]]
  obstacles:
  - box: {min: [2.0, -1.0], max: [2.1, 2.6]}
  - box: {min: [2.0, 3.2], max: [2.1, 5.0]}
  - box: {min: [4.0, -1.0], max: [4.1, 0.8]}
  - box: {min: [4.0, 1.4], max: [4.1, 5.0]}
robot:
  model: unicycle
  footprint: [[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]]
  speed: 1.6
  max_speed: 2.0
  max_acceleration: 4.0
  max_turn_rate: 4.0
  max_turn_acceleration: 10.0
  dt: 0.05
  lag: 0.1
  delay: 0.05
noise: {process: 0.0002, heading: 0.0004, measurement: 0.000005, initial: 0.0001, bias: 0.01, yaw_bias: 0.01, scale: 0.02}
start: [0.8, 1.0, -1.57]
goal: [5.2, 3.0, 3.14]
