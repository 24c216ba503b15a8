"""The config keys, their help and their checks. The first two need no torch."""
