# @package _global_
# The users' rates in four cells, with and without pilots that are reused in every cell.
# These are worst-case designs with a tuned radius. experiment=cellular_cdf has the exact outage rates.
defaults:
  - override /system: m4k2n16
  - override /channel: cellular

objective: proportional
batch: 16
baseline: false
plot_x: channel.pilots

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,wmmse,rzf,mrt
      channel.pilots: 2,8
