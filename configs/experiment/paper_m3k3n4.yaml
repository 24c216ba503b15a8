# @package _global_
# The paper's rate against SNR for m3k3n4.
defaults:
  - override /system: m3k3n4

batch: 10
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: blrbf,sdp,wmmse
      eps: 0,0.05,0.1
