"""The solvers by name."""

from dataclasses import fields
from typing import Any

from robustbf.base.refusals import InputError, nearest
from robustbf.optimise.method import Method
from robustbf.problem import Problem, objectives
from robustbf.solvers.ascent import Ascent
from robustbf.solvers.bernstein import Bernstein
from robustbf.solvers.bladrbf.method import BLADRBF
from robustbf.solvers.blrbf.method import BLRBF
from robustbf.solvers.blrbf_paper import PaperBLRBF
from robustbf.solvers.closed_forms import MRT, RZF, ZF
from robustbf.solvers.local_mmse import LocalMMSE
from robustbf.solvers.nominal import Nominal, Sphere, SumRateDesign
from robustbf.solvers.sdp import SDP
from robustbf.solvers.sdr import SDR
from robustbf.solvers.search import Search
from robustbf.solvers.wmmse import WMMSE, AwareWMMSE

SOLVERS: dict[str, type[Method]] = {
    "blrbf": BLRBF,
    "blrbf_paper": PaperBLRBF,
    "bladrbf": BLADRBF,
    "ascent": Ascent,
    "search": Search,
    "sdp": SDP,
    "sdr": SDR,
    "wmmse": WMMSE,
    "wmmse_aware": AwareWMMSE,
    "nominal": Nominal,
    "sum_rate": SumRateDesign,
    "rzf": RZF,
    "zf": ZF,
    "mrt": MRT,
    "local_mmse": LocalMMSE,
    "bernstein": Bernstein,
    "sphere": Sphere,
}


# These baselines send no common stream: under rate splitting they solve the problem without it.
NO_COMMON_STREAM = {
    *("blrbf_paper", "sdp", "sdr", "wmmse", "wmmse_aware", "sum_rate", "rzf", "zf", "mrt"),
    *("local_mmse", "bernstein"),
}
# These know no floors, constraints or sensing streams either. Their beams are checked against them.
DATA_ALONE = {"wmmse", "wmmse_aware", "rzf", "zf", "mrt", "local_mmse"}
# These baselines keep the first variables of a design.
KEEP_VARIABLES = NO_COMMON_STREAM - {"blrbf_paper", "sum_rate"} | {"sphere"}


def unsupported(name: str, problem: Problem) -> list[str]:
    """The parts of the problem that the solver cannot do, in words."""
    method, errors, design = SOLVERS[name], problem.error_model, problem.design
    able = method.supports | ({"rate_splitting"} if name in NO_COMMON_STREAM else set())
    missing = [x for x in problem.features() if x not in able]
    words = [f"objective '{x}'" if x in objectives.FEATURES else x for x in missing]
    if not words and not issubclass(errors, method.needs):
        words.append(errors.name)
    takes_designs = method.climbs_designs or name in KEEP_VARIABLES
    return words + ([design.name] if design and not takes_designs else [])


def default_solver(problem: Problem) -> str:
    return "ascent" if unsupported("blrbf", problem) else "blrbf"


def make_method(name: str, settings: dict[str, Any]) -> Method:
    """The solver called `name`, with its settings checked."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, found {name!r}")
    method = SOLVERS[name]
    known = [item.name for item in fields(method.settings_type)]
    for key in settings:
        if key not in known:
            has = ", ".join(known) or "none"
            hint = f" (did you mean '{near}'?)" if (near := nearest(key, known)) else ""
            raise InputError(f"solver '{name}' has no setting '{key}'{hint}; its settings: {has}")
    return method(method.settings_type(**settings))


def check_support(name: str, problem: Problem) -> None:
    if words := unsupported(name, problem):
        able = [other for other in SOLVERS if not unsupported(other, problem)]
        raise InputError(
            f"solver '{name}' does not support {' or '.join(words)}. "
            f"For this problem, take one of {', '.join(able)}"
        )
