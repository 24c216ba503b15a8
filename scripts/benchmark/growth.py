"""How time and memory grow with ten times the batch, the antennas or the users."""

from dataclasses import replace
from typing import Any

from benchmark.measure import Case, measure

SIZE = 1, 2, 4
# In each batch, the fixed cost of a solve is a small part of the time.
PROBLEMS: dict[str, tuple[int, dict[str, Any]]] = {
    "sum-rate": (4096, {}),
    "max-min": (4096, {"objective": "max_min"}),
    "energy efficiency": (1024, {"objective": "energy_efficiency", "circuit_power": 10.0}),
    "rate splitting, max-min": (512, {"objective": "max_min", "rate_splitting": True}),
    "2 access points, max-min": (1024, {"objective": "max_min", "access_points": 2}),
}


def growth() -> dict[str, float]:
    """Of `ascent`."""
    figures, (cells, users, antennas) = {}, SIZE
    for name, (batch, parts) in PROBLEMS.items():
        case = Case("ascent", SIZE, batch, parts=parts)
        larger = {
            "batch": replace(case, batch=10 * batch),
            "antennas": replace(case, size=(cells, users, 10 * antennas)),
            "users": replace(case, size=(cells, 10 * users, antennas)),
        }
        base, alone, *found = measure(case, replace(case, batch=1), *larger.values())
        figures[f"{name}: ms for the batch"] = 1e3 * base.seconds * batch
        figures[f"{name}: time of one realization over that"] = alone.seconds / (
            base.seconds * batch
        )
        figures[f"{name}: working MB"] = base.working_mb
        for (axis, other), each in zip(larger.items(), found, strict=True):
            ratio = each.seconds * other.batch / (base.seconds * batch)
            figures[f"{name}, 10 times the {axis}: time over that"] = ratio
            figures[f"{name}, 10 times the {axis}: working MB"] = each.working_mb
    return figures
