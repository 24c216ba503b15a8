# The keys, with their types and defaults, come from robustbf/experiment/config/schema.py.
# `--help` lists them, and docs/configuration.md explains them.
defaults:
  - _settings/job
  - _self_
  - system: m3k3n4
  - channel: rayleigh
  - solver: blrbf
  - logger: default
  - rate: worst_case
  - experiment: null
  - override hydra/job_logging: disabled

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
      _target_: robustbf.experiment.application.SweepWatcher
  help:
    template: |
      robustbf: transmit beams with the best guaranteed rate under channel errors.

      Usage: robustbf [-m] [key=value ...]

      Examples:
        robustbf system=m3k3n4 eps=0.1
        robustbf -m solver=blrbf,wmmse,my_file.py:design
        robustbf -m snr_db=10 system.antennas=2,4,8,16 solver=ascent,wmmse
        robustbf objective=min_power min_rate=1 system=m2k2n4 snr_db=30 certify=true
        robustbf channel=cell_free system=l16k6n2 objective=max_min cluster=6 rate=outage
        robustbf channel=surface system=m1k4n4e100 phase_bits=2
        robustbf channel=file channel.path=h.mat channel.axes="antenna user" snr_db=10

      ${help_on_keys:}

      Options:
        -m                      sweep over values parted by commas
        hydra.run.dir=DIR       where a run goes; hydra.sweep.dir=DIR for a sweep, which resumes
        --cfg job               print the config, with the solver's settings, and run nothing
        --config-dir DIR        also look in DIR, as for DIR/experiment/mine.yaml
        --version, --hydra-help
