# @package _global_
# The paper's rate against SNR for m2k2n2.
defaults:
  - override /system: m2k2n2

batch: 10
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: blrbf,sdp,wmmse
      eps: 0,0.05,0.1
