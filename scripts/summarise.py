"""Summarise any folder of runs."""

from robustbf.experiment.summary import main

if __name__ == "__main__":
    main()
