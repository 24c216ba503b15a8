"""From a checked config to its channels, its other arrays and its problem."""
