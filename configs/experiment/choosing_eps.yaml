# @package _global_
# The guarantee, and the least rate under Gaussian errors, against the radius.
# At eps = 0, ascent is the non-robust design.
defaults:
  - override /system: m1k4n4

objective: max_min
error_variance: 0.075
snr_db: 35
batch: 200
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,zf,rzf
      eps: 0,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8
