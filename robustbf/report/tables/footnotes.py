"""The notes that stand below more than one kind of table."""

MARK = "*"  # after a number that rests on beams over the budget
OVER_BUDGET = f"{MARK} Beams over the power budget or a limit, scored as given: no fair comparison."
LOOSE_TIME = "A time after < is from an earlier release, which counted the scoring too."
COMMON = (
    "The common rate is summed over the cells, and is part of the users' rates. The common power\n"
    "is the common streams' share of all the power that is sent."
)
MEDIAN = (
    "A median is over all realizations, where an infeasible one counts as the worst possible.\n"
    'If half or more are infeasible it is infinite, and reads "infeasible". A dash is no value.'
)
OWN_RADII = (
    "Each solver has tuned its own radius, so the guarantees are no fair comparison:\n"
    "a smaller radius gives a higher one, which fails more often."
)
UNMOVED = (
    "The result is the shared start for {}.\n"
    "There the solver returned it at iteration 0, or fell back on it from a given start.\n"
    "Its own steps show from solver.start=random, without a race."
)
LENT = "The solver fell back on the beams of the default start for {}."
RACED = "The start is the winner of {}.\nAll starts of a race climb by ascent, whatever the solver."
