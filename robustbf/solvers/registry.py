"""The solvers by name."""

from dataclasses import fields
from typing import Any

from robustbf.engine.method import Method
from robustbf.errors import InputError
from robustbf.problem import objectives
from robustbf.solvers.ascent import Ascent
from robustbf.solvers.bladrbf.method import BLADRBF
from robustbf.solvers.blrbf.method import BLRBF
from robustbf.solvers.blrbf_paper import PaperBLRBF
from robustbf.solvers.closed_forms import MRT, RZF, ZF
from robustbf.solvers.nominal import Nominal, SumRateDesign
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
}


def make_method(name: str, settings: dict[str, Any]) -> Method:
    """The solver called `name`, with its settings checked."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}, found {name!r}")
    method = SOLVERS[name]
    known = [item.name for item in fields(method.settings_type)]
    for key in settings:
        if key not in known:
            has = ", ".join(known) or "none"
            raise InputError(f"solver '{name}' has no setting '{key}'; its settings: {has}")
    return method(method.settings_type(**settings))


def check_support(name: str, features: list[str]) -> None:
    """Refuse a problem with these `Problem.features` that the solver cannot do."""
    missing = [feature for feature in features if feature not in SOLVERS[name].supports]
    if missing:
        words = [f"objective '{x}'" if x in objectives.FEATURES else x for x in missing]
        able = [other for other, method in SOLVERS.items() if method.supports >= set(features)]
        raise InputError(
            f"solver '{name}' does not support {' or '.join(words)}. "
            f"For this problem, take one of {', '.join(able)}"
        )
