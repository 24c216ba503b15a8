# @package _global_
# The CDF of the users' outage rates in a cell-free network with the book's clusters, with and
# without shared pilots.
defaults:
  - override /channel: cell_free
  - override /rate: outage

objective: max_min
cluster: pilots
batch: 32
baseline: false
plot_x: channel.pilots

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,rzf,local_mmse,mrt
      channel.pilots: 3,6
