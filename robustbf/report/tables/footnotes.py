"""The notes that stand below more than one kind of table."""

from robustbf.report.data.points import Point
from robustbf.report.data.statistics import over_budget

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
OUTAGE_RATES = "Each user misses its outage rate for at most {} of the Gaussian errors."
MEAN_RATES = "Mean rates are exact means over Gaussian errors, and no guarantee for one draw."
MEAN_TARGETS = "Under mean rates a target binds only the mean of log2(1 + SINR), at no set outage."
UNDECIDED = "Under outage or mean rates, infeasible is undecided: beams for the targets may exist."
KEEPS = {
    "system.elements": "{} keeps random phases, so a gain over it is also that of the surface.",
    "rf_chains": "{} takes the phases of its digital beams, and is then solved again behind those.",
    "own": "{} keeps the first variables, so a gain over it is also that of moving them.",
}
SHARES = "Variances are shares of the mean power of a link's entries, in both of its channels."
OFF_LIMITS = "Variables off their levels or bounds, or unable to send the beams, break a limit too."
NO_BOUND = "With a design, infeasible is undecided: other variables may meet the targets."
NO_PROOF = (
    "With gap=none a solver seeks no proof, so its infeasible is undecided and its start may be\n"
    "rougher. Any bound beside it is from another run, or from certify."
)
REQUIRED = "A realization that misses a floor or a constraint counts as infeasible."
DATA_ALONE = "The linear and WMMSE baselines know no floors or constraints, and are only checked."
CLIMBED = "With floors, constraints or sensing streams, BLRBF starts where an ascent has ended."


def _has_shares(point: Point) -> bool:
    variances = point.chosen(("error_variance", "cascaded_variance")).values()
    return point.settings.get("channel.name") == "surface" and any(variances)


def rate_notes(points: list[Point]) -> list[str]:
    """What the rates and their errors are, where that is not plain."""
    outages = sorted({point.settings["outage"] for point in points if point.rate == "outage"})
    shares = " or ".join(f"{100 * outage:g}%" for outage in outages)
    needed = {
        OUTAGE_RATES.format(shares): bool(outages),
        MEAN_RATES: any(point.rate == "mean" for point in points),
        MEAN_TARGETS: any(point.rate == "mean" and point.rate_targets for point in points),
        UNDECIDED: any(point.gaussian and point.targets for point in points),
        SHARES: any(map(_has_shares, points)),
        OFF_LIMITS: any(point.design and over_budget(point.every) for point in points),
        NO_BOUND: any(point.design and point.targets for point in points),
        NO_PROOF: any(point.skips_proof for point in points),
    }
    return [note for note, applies in needed.items() if applies]


def _is_climbed(point: Point) -> bool:
    sensing = point.has_requirements or point.settings.get("sensing_streams")
    return bool(sensing) and point.method == "blrbf" and not point.settings.get("solver.start")


def sensing_notes(points: list[Point]) -> list[str]:
    needed = {
        REQUIRED: any(point.has_requirements for point in points),
        DATA_ALONE: any(point.ignores_requirements for point in points),
        CLIMBED: any(map(_is_climbed, points)),
    }
    return [note for note, applies in needed.items() if applies]
