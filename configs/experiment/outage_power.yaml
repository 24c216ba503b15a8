# @package _global_
# The least power, and the share of channels that are feasible, against each user's SINR target at
# an outage of 10%. The setting is that of Wang, So, Chang, Ma and Chi (2014). Needs the sdp extra.
defaults:
  - override /system: m1k3n3
  - override /rate: outage

objective: min_power
outage: 0.1
error_variance: 0.002
noise: 0.1
power: 1000
batch: 100
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,bernstein,sphere
      min_sinr_db: 1,3,5,7,9,11,13,15
