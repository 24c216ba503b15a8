"""See `make help`."""

from robustbf.experiment.bench import main

if __name__ == "__main__":
    main()
