# docs/configuration.md explains every key.
defaults:
  - _self_
  - system: m3k3n4
  - channel: rayleigh
  - solver: blrbf
  - logger: default
  - experiment: null
  - override hydra/job_logging: disabled

# eps, power, noise and weights each take a number, a list, or a file ("file.mat:name").
eps: 0.1
eps_mode: absolute # or relative: a fraction of each link's norm
weights: 1

# Either an SNR (power over noise, per BS), or physical units.
snr_db: null # a number or a list; null is 0 to 30 in steps of 5
power: null
noise: null
power_dbm: null
noise_dbm: null

batch: null # realizations; null is 32, or all that a file holds
seed: 0 # fixes the channels
device: cpu

baseline: true # also run non-robust WMMSE, for the table and the figure
save_mat: false # also write solution.mat
overwrite: false # replace a finished run
plot: rate # a sweep's figure: rate or convergence
memory_mb: 512 # working memory; a larger batch is solved in chunks
max_entries: 134217728 # channel entries over all SNRs (2 GiB); more are refused

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${unique:}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${unique:}-sweep
    subdir: ${job_folder:}
  output_subdir: null # Hydra would write there before a finished run can be protected
  job:
    name: robustbf
    chdir: false
  callbacks:
    sweep:
      _target_: robustbf.experiment.cli.SweepWatcher
  help:
    header: "robustbf: beams that maximise the exact worst-case weighted sum-rate.\n"
