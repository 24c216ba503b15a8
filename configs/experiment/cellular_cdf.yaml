# @package _global_
# The CDF of the users' outage rates in four cells, with and without pilots that every cell reuses.
defaults:
  - override /system: m4k2n16
  - override /channel: cellular
  - override /rate: outage

objective: proportional
batch: 16
baseline: false
plot_x: channel.pilots

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,wmmse_aware,local_mmse,mrt
      channel.pilots: 2,8
