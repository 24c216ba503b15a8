# @package _global_
# With a fixed error radius, the max-min rate saturates in the SNR, unless there is a common stream.
defaults:
  - override /system: m1k3n3

objective: max_min
eps: 0.15
snr_db: [0, 10, 20, 30, 40, 50]
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal
      rate_splitting: false,true
