# @package _global_
# The mean sum-rate against the SNR, with and without rate splitting, where the errors' variance
# falls as SNR^-0.6.
defaults:
  - override /system: m1k3n3
  - override /rate: mean

error_variance: 1
error_exponent: 0.6
snr_db: [5, 10, 15, 20, 25, 30, 35, 40]
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal
      rate_splitting: false,true
