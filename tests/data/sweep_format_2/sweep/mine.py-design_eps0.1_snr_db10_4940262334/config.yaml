eps: 0.1
eps_mode: absolute
objective: max_min
min_rate: 0
weights: 1
snr_db: 10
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
certify: false
certify_gap: 0.01
certify_time_limit: 60.0
batch: 2
seed: 0
device: cpu
label: Mine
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
  name: mine.py:design
logger:
  progress: false
  tensorboard: false
