# A differential drive with limits and a drifting localiser, through a door of the demo map.
world: {map: ../maps/demo.yaml}
robot:
  model: unicycle
  radius: 0.15
  speed: 0.5
  max_speed: 0.7
  max_acceleration: 2.5
  max_turn_rate: 3.0
noise: {process: 0.0002, measurement: 0.00002, initial: 0.0004, bias: 0.03, bias_time: 5.0}
tracking: {state_weight: 2.0}
start: [1.6, 1.5]
goal: [4.2, 2.9]
alpha: 0.01
