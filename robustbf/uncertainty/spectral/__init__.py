"""A spectral-norm ball, for users with several antennas. Its rates are guarantees."""
