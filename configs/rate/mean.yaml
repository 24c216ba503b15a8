# @package _global_
# Each user's mean rate under Gaussian errors.
defaults:
  - override /solver: ascent

rate: mean
eps: 0
eps_mode: absolute
