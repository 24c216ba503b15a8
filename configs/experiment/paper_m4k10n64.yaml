# @package _global_
# The paper's rate against SNR for m4k10n64.
defaults:
  - override /system: m4k10n64

batch: 10
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: blrbf,blrbf_from_random,wmmse
      eps: 0,0.05,0.1
