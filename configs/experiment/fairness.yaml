# @package _global_
# What the sum-rate pays for a rate that every user is guaranteed.
defaults:
  - override /system: m3k3n4

snr_db: 10
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,blrbf,nominal,rzf
      min_rate: 0,0.1,0.2,0.3,0.4,0.5
