# @package _global_
# The paper's convergence of BLRBF and BLADRBF, from the same random beams.
defaults:
  - override /system: m3k3n4

batch: 10
snr_db: 20
eps: 0.1
baseline: false
plot: convergence
solver:
  start: random
  k_pre: 5
  max_iterations: 1000
  score_every: 1

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: blrbf,bladrbf
