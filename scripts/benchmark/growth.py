"""How time and memory grow with ten times the batch, the antennas or the users."""

from dataclasses import replace
from typing import Any

from benchmark.measure import Case, measure

SIZE, BATCH = (1, 2, 4), 32
PROBLEMS: dict[str, dict[str, Any]] = {
    "sum-rate": {},
    "max-min": {"objective": "max_min"},
    "energy efficiency": {"objective": "energy_efficiency", "circuit_power": 10.0},
    "rate splitting, max-min": {"objective": "max_min", "rate_splitting": True},
    "2 access points, max-min": {"objective": "max_min", "access_points": 2},
}


def growth() -> dict[str, float]:
    """Of `ascent`. A ratio of memory would be noise, since the smallest cases need about 1 MB."""
    figures, (cells, users, antennas) = {}, SIZE
    for name, parts in PROBLEMS.items():
        case = Case("ascent", SIZE, BATCH, parts=parts)
        larger = {
            "batch": replace(case, batch=10 * BATCH),
            "antennas": replace(case, size=(cells, users, 10 * antennas)),
            "users": replace(case, size=(cells, 10 * users, antennas)),
        }
        base, *found = measure(case, *larger.values())
        figures[f"{name}: working MB"] = base.working_mb
        for (axis, other), each in zip(larger.items(), found, strict=True):
            ratio = each.seconds * other.batch / (base.seconds * BATCH)
            figures[f"{name}, 10 times the {axis}: time over that"] = ratio
            figures[f"{name}, 10 times the {axis}: working MB"] = each.working_mb
    return figures
