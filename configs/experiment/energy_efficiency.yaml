# @package _global_
# Energy efficiency against the budget. It levels off once the best beams leave power unspent,
# while that of the sum-rate design, which spends more, falls.
defaults:
  - override /system: m2k2n4

objective: energy_efficiency
noise_dbm: 10 # the channels have unit gain, so this is the noise over the path gain
circuit_power_dbm: 30
amplifier_efficiency: 0.35
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,blrbf,nominal,sum_rate
      power_dbm: 10,15,20,25,30,35,40
