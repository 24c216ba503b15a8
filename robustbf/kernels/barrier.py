"""The barrier method for the guarantee with access points, in its kernel and in plain torch."""

FIRST_BARRIER = 1e-2  # its weight, as a share of the rate: few Newton steps reach that point
REDUCTION = 30  # of the weight from stage to stage, which then takes two or three steps
LEAST_BARRIER = 1e-13  # below it, rounding decides whether A is positive definite
NEAR = 0.1  # of the weight: below this Newton's decrement a full step is safe, and a stage may end
CENTRED = 1e-3  # of the weight is Newton's decrement at the end: the slopes' relative error
NEWTON_STEPS = 100  # the most; about 4 are taken from a guess, and 15 without one
LEAST_RADIUS = 1e-30  # of the signal: it stands for 0, whose multiplier gives the slope in eps
SILENT = 1e-100  # a block whose beams are shorter sends nothing, and its errors do no harm
VANISHED = 1e-6  # of the weight: with a rate below this, the multipliers only slide on toward 0
