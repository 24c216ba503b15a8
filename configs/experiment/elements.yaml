# @package _global_
# The guaranteed sum-rate against the elements of a surface, with free and with 1-bit phases.
defaults:
  - override /channel: surface

power_dbm: 5
batch: 16
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,wmmse
      phase_bits: null,1
      system.elements: 25,50,100,200,400
