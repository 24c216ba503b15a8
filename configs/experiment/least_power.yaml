# @package _global_
# The least power against each user's SINR target. Needs the sdp extra.
# nominal ignores the errors, and so misses its targets: plot=feasibility shows it.
defaults:
  - override /system: m2k2n4

objective: min_power
snr_db: 30
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,blrbf,sdr,zf,rzf,nominal
      min_sinr_db: -4,-2,0,2,4,6,8
