"""Which stored results a method made that has changed since."""

import math
from typing import Any

from robustbf.problem import objective_kind

# `run.json` holds this as "methods". Raise it when a config starts to give other results, and say
# in `by_earlier_method` which configs do. A record without it is of revision 1.
METHODS = 5
# Off the plain sum-rate, revision 2 gave these the best powers, or another start and stopping rule.
REVISED = ("mrt", "rzf", "ascent", "blrbf", "bladrbf", "sdr")
CLIMBERS = "ascent", "search"  # from a given start, they renew their metric since revision 4
DEFAULT_WIDTH = 16  # of `search`, in revision 3


def by_earlier_method(record: dict[str, Any], targets: bool) -> bool:
    """Whether the config of a finished run, with `targets` or not, means another method now."""
    revision, config = record.get("methods", 1), record["config"]
    changed = _changed_in_2(config, targets), _changed_in_3(config), _changed_in_4(config, targets)
    return any((*changed, _changed_in_5(config, targets))[revision - 1 :])


def _uses(config: dict[str, Any], solvers: tuple[str, ...]) -> bool:
    return any(config["solver"].get(key) in solvers for key in ("name", "start"))


def _changed_in_2(config: dict[str, Any], targets: bool) -> bool:
    if targets and config.get("eps_mode") == "tuned":
        return True
    plain = objective_kind(config.get("objective", "wsr")).linear and not targets
    return not plain and _uses(config, REVISED)


def _changed_in_3(config: dict[str, Any]) -> bool:
    """`search` got more searches where there are many sets of users. A file may have them."""
    if not _uses(config, ("search",)):
        return False
    if config["channel"]["name"] == "file":
        return True
    system, width = config["system"], config["solver"].get("width", DEFAULT_WIDTH)
    users = system["cells"] * system["users"]
    return math.comb(users, system["antennas"]) > width * users


def _changed_in_4(config: dict[str, Any], targets: bool) -> bool:
    """The cutting planes got shorter first steps, and `ascent` a race and its restarts."""
    kind = objective_kind(config.get("objective", "wsr"))
    if kind.balanced:  # only several receive antennas race, and a file may have them
        receive = config.get("system", {}).get("receive_antennas") or 1
        raced = receive > 1 or config.get("channel", {}).get("name") == "file"
    else:
        raced = targets or not kind.linear
    racing = ("ascent", "nominal") * raced + ("sum_rate",) * targets
    given = config["solver"].get("start") is not None
    restarts = given and config["solver"]["name"] in CLIMBERS
    return restarts or _uses(config, ("blrbf", "bladrbf", *racing))


def _changed_in_5(config: dict[str, Any], targets: bool) -> bool:
    """The cutting planes shorten a sum-rate's steps sooner. A smooth general start climbs less."""
    kind = objective_kind(config.get("objective", "wsr"))
    if kind.isotropic and not (kind.linear or kind.fair or kind.balanced):
        return _uses(config, ("ascent", "blrbf", "bladrbf", "nominal", "sphere"))
    return kind.linear and not targets and _uses(config, ("blrbf", "bladrbf"))
