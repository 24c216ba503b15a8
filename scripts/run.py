"""Solve a batch of robust beamforming problems. See README.md, or add --help."""

from robustbf.experiment.cli import main

if __name__ == "__main__":
    main()
