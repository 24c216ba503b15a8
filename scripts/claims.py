"""See `make help`."""

from robustbf.experiment.claims import main

if __name__ == "__main__":
    main()
