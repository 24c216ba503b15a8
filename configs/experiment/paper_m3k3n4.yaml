# @package _global_
# The paper's rate against SNR for m3k3n4.
# sdp has the start of blrbf, and sdp_from_mrt that of the literature.
defaults:
  - override /system: m3k3n4

batch: 10
baseline: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: blrbf,blrbf_from_random,sdp,sdp_from_mrt,wmmse
      eps: 0,0.05,0.1
