# @package _global_
# The guaranteed sum-rate against the gain toward each of three radar targets.
# The budget is 100, so no beams give all three much more than a third of that.
defaults:
  - override /system: m1k3n8
  - override /channel: line_of_sight

snr_db: 20
eps: 0.2
sensing_deg: [-40, 0, 40]
sensing_streams: 3
batch: 128
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal
      min_gain: 0,5,10,15,20,25,30,33
