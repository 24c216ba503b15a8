"""Margins that keep a bound true in spite of the rounding of double precision."""

ROUNDING = 1e-12  # of a sum, as a share of its terms: thousands of times the rounding of one term
GAIN_ROUNDING = 1e-9  # of a worst-case gain, where the error may cancel most digits of the channel
MARGIN = 1e-9  # by which solvers pass a target, so that it still holds in the caller's units
