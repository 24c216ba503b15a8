# @package _global_
# The guaranteed sum-rate against the RF chains of a hybrid array. With eight it is fully digital.
defaults:
  - override /system: m1k4n16

snr_db: 10
eps: 0.1
eps_mode: relative
batch: 16
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: ascent,nominal,wmmse,rzf
      rf_chains: 2,3,4,5,6,8
