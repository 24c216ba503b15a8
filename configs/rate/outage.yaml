# @package _global_
# The rate that each user gets with probability 1 - outage, under Gaussian errors.
defaults:
  - override /solver: ascent

rate: outage
eps: 0
eps_mode: absolute
