"""Which stored results a method made that has changed since."""

from typing import Any

from robustbf.problem import objective_kind

# `run.json` holds this as "methods". Raise it when a config starts to give other results, and say
# in `by_earlier_method` which configs do. A record without it is of revision 1.
METHODS = 2
# Off the plain sum-rate, revision 2 gave these the best powers, or another start and stopping rule.
REVISED = ("mrt", "rzf", "ascent", "blrbf", "bladrbf", "sdr")


def by_earlier_method(record: dict[str, Any], targets: bool) -> bool:
    """Whether the config of a finished run, with `targets` or not, means another method now."""
    if record.get("methods", 1) >= METHODS:
        return False
    config = record["config"]
    if targets and config.get("eps_mode") == "tuned":
        return True
    plain = objective_kind(config.get("objective", "wsr")).linear and not targets
    return not plain and any(config["solver"].get(key) in REVISED for key in ("name", "start"))
