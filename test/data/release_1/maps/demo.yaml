# Three furnished rooms, 10 m by 6 m, with doors from 0.5 m to 1.1 m wide.
image: demo.pgm
mode: trinary
resolution: 0.05
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
