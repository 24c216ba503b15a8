eps: 0.1
eps_mode: absolute
objective: min_power
min_rate: 1
weights: 1
snr_db:
- 10
- 20
power: null
noise: null
power_dbm: null
noise_dbm: null
antenna_power: null
antenna_power_dbm: null
error_shape: null
error_variance: null
outage: 0.05
draws: 1000
certify: true
certify_gap: 0.01
certify_time_limit: 60.0
batch: 2
seed: 0
device: cpu
label: null
baseline: true
save_mat: false
overwrite: false
plot: rate
plot_x: null
memory_mb: 512.0
max_entries: 134217728
system:
  cells: 1
  users: 2
  antennas: 2
  receive_antennas: 1
  streams: null
channel:
  name: rayleigh
solver:
  name: blrbf
  start: null
  max_iterations: 400
  score_every: 2
  k_pre: 2
  max_cuts: null
  step: 0.05
  decay: 0.99
  momentum: 0.9
  dual_step: 10.0
  tolerance: 0.0001
logger:
  progress: false
  tensorboard: false
