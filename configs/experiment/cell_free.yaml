# @package _global_
# The users' rates in a cell-free network, with and without shared pilots.
# These are worst-case designs with a tuned radius. experiment=cell_free_cdf has the exact outage rates.
defaults:
  - override /channel: cell_free

objective: max_min
cluster: 6
baseline: false
plot_x: channel.pilots

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,wmmse,rzf,mrt
      channel.pilots: 3,6
