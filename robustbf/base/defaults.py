"""The defaults that the library and `--help` share. They stand apart so that it needs no torch."""

GAP = 0.01  # what `converged` promises, unless a setting says otherwise
TIME_LIMIT = 60.0  # of a certificate's search, in seconds for each realization
MEMORY_MB = 512  # working memory of a solve
WORST_CASE = "worst_case"  # of the `RATES`
RATES = WORST_CASE, "outage", "mean"
OUTAGE = 0.05
DRAWS = 1000  # they give an outage of 5% to within 0.7 points
