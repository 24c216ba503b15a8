"""What solvers are ranked by: their guarantees, unless these are for different radii.

A smaller radius gives a higher guarantee, which fails more often. So where a radius was tuned,
beams are ranked by what they reach under the errors.
"""

from dataclasses import dataclass

from robustbf.report.data.names import percentile
from robustbf.report.data.points import Point
from robustbf.report.data.units import by_objective, value_name

OWN_RADII = "unequal ε: no ranking"


@dataclass(frozen=True)
class Measure:
    column: str  # of `results.csv`
    phrase: str = "{}"  # around the objective's name

    @property
    def guaranteed(self) -> bool:
        return self.column == "value"

    def ranks(self, points: list[Point]) -> bool:
        """Guarantees for different radii rank nothing."""
        return not (self.guaranteed and own_radii(points))

    def name(self, points: list[Point]) -> str:
        return self.phrase.format(value_name(points, qualified=self.guaranteed))


GUARANTEE, TRUE = Measure("value"), Measure("true_value", "{} on the true channels")


def own_radii(points: list[Point]) -> bool:
    """Whether some values are guarantees for a tuned radius. The power that beams take is none."""
    return any(point.tuned and not point.kind.is_power for point in points)


def quantile_name(points: list[Point]) -> str:
    outages = {point.settings["outage"] for point in points}
    return percentile(*outages) if len(outages) == 1 else "outage quantile"


def measure_of(points: list[Point]) -> Measure:
    """For points of one objective. Runs of other modes may lack what the tuned ones have."""
    if not own_radii(points):
        return GUARANTEE
    quantile = Measure("mc_quantile", f"{quantile_name(points)} of the {{}} under Gaussian errors")
    rows = [row for point in points for row in point.every]
    return next((x for x in (TRUE, quantile) if all(x.column in row for row in rows)), GUARANTEE)


def measures_of(points: list[Point]) -> dict[str, Measure]:
    """By objective."""
    return {name: measure_of(group) for name, group in by_objective(points).items()}
