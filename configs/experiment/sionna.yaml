# @package _global_
# The solvers on 3GPP drops, against the relative error. Needs the sionna extra.
defaults:
  - override /channel: sionna

system:
  cells: 3
  users: 4
  antennas: 8
power_dbm: 44
noise_dbm: -92
eps_mode: relative
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: search,ascent,blrbf,wmmse,rzf,mrt
      eps: 0,0.02,0.05,0.1,0.2
