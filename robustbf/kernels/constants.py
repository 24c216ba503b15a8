"""Numbers that a kernel shares with its torch twin. Importing them does not load Numba."""

BARRIER = 0.3  # times mu weighs log det A(t); a low weight, since it also shifts every rate
FIRST_STEP = 0.03  # of L-BFGS, in lengths of the beams: short, as no curvature is known yet
ARMIJO = 1e-4  # a step must gain this share of what the gradient predicts; the textbook's value
LEAST_BACKTRACK = 0.1  # a refused step keeps this share at least, since the parabola may fit badly
AVERAGING = 0.3  # weight of the newest gain in a stopping test, so that one poor step ends nothing
FRESH_GAIN = 5  # times the least gain starts the running mean, so a stage takes at least five steps
SHARPENING = 0.1  # of the smoothing, from one stage to the next, as in barrier methods
STALLS = 3  # WMMSE stops after this many iterations without gain, as an extrapolation may fail
STEP_GROWTH = 4  # of WMMSE's longest extrapolation after a success, as in SQUAREM
RIDGE_STEPS = 100  # the most that Newton's method takes for WMMSE's ridge; a few are usual
RIDGE_TOLERANCE = 1e-7  # on the budget there: below the gains at which WMMSE stops
TINY = 1e-30  # added to a rate or a load before its logarithm is taken
LEAST_GAP = 1e-4  # of a MIMO cross link's multiplier above its pole, which keeps C well conditioned
ATTACK_STEPS = 60  # the most that the search for a MIMO user's errors takes from one start
FLAT = 1e-10  # a direction whose squared slope is below this share of the steepest gets no error
AT_BUDGET = 1 - 1e-9  # a BS that spends this share of its budget is at it, but for rounding
POWER_STEPS = 2  # of the power control that lets a set of users share its power
FADES = 1e-3  # a user that changes a set's score by less than this share is not served
SET_GAIN = 1e-6  # a round of the search over sets that gains less than this share has failed
SMALLEST = 1e-150  # stands for 0 in a quotient or a logarithm; its square is still a float
LEAST_NOISE = 1e-14  # as a share of the interference, so that rounding leaves no matrix singular
LONGEST_POWER_STEP = 7.0  # 30 dB: a Newton step from far away could overflow
LEVEL_STEPS = 6  # of Newton's method for the common level; the next power step goes on from there
UPLINK_ROUNDS = 40  # the most that the dual uplink takes; from the last point's powers, about 3
SOFT_MINIMUM = 10.0  # times mu: the width, in log SINR, of the least rate of a common stream

# The outage under Gaussian errors. docs/methods/gaussian.md derives these.
PANEL_REACH = 0.6  # of the distance to the nearest pole: the longest panel of the contour
PANEL_FALL = 3.0  # by how much the log of the integrand may change over the first panel
MOST_PANELS = 200  # the remainder's bound covers what is then left; about six are usual
NODES = 12  # of Gauss's rule on each panel
ELLIPSE = 4.0  # the sum of the axes of the ellipse on which a panel's integrand is bounded
OUTAGE_MARGIN = 1e-9  # roots aim this share below the outage, so that the error's bound fits in
ROOT_TOLERANCE = 1e-11  # in the log SINR
BLUR = 1e-14  # in proportion to what is heard: each step falls this short, to land on the safe side
ROOT_STEPS = 60  # after these, the highest SINR that is proven so far stands
ROUNDING_NOISE = 1e-13  # of all that a user hears is added to its noise, which covers rounding

# The mean rate under Gaussian errors, by the trapezoid rule in log s.
MEAN_STEP = 0.45  # its error is about exp(-pi^2 / MEAN_STEP), which is 3e-10
MEAN_HIGHEST = 3.2  # past this, exp(-s) / s leaves less than that
MEAN_DEPTH = 10.0  # this far below -log(1 + E |x|^2), the integrand is in proportion to s

# The descent on the dual of max-min and least power.
UPLINK_TOLERANCE = 1e-3  # of its powers, which Newton's method reaches in about three rounds
VALUE_ERROR = UPLINK_TOLERANCE**2  # what that leaves in the value, which is stationary in them
UNSEEN = 10 * VALUE_ERROR  # a change of the value that its error may hide
LONGEST_PRICE_STEP = 3.0  # in its logarithm: a factor of 20, which changes a load by up to 26 dB

# Power control for max-min and least power.
CONTROL_STEPS = 12  # with one receive antenna each squares the error, and about three are taken
CONTROL_TOLERANCE = 1e-4  # of a step in the log powers, and so about the share that is lost
CONTROL_MARGIN = 1e-6  # targets are raised by this share, so that an inexact answer meets them
