"""What the plain torch path would ask of a GPU: its operations, and its waits for the device."""

import os
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from robustbf import Problem, rayleigh, score, solve, surface, toward

BATCH, SIZE = 8, (2, 2, 4)
# These bring a number to the host: a value, a shape, or whether a factorisation has failed.
WAITING = {"_local_scalar_dense", "nonzero", "equal", "_linalg_check_errors", "masked_select"}
WAITING |= {"_linalg_eigh", "_linalg_svd", "linalg_pinv", "_unique2"}
GAUSSIAN: dict[str, Any] = {"eps": 0.0, "error_variance": 0.01}
KINDS: dict[str, dict[str, Any]] = {
    "sum-rate": {},
    "max-min": {"objective": "max_min"},
    "least power": {"objective": "min_power", "min_rate": 1.0},
    "energy efficiency": {"objective": "energy_efficiency", "circuit_power": 10.0},
    "a limit for each antenna": {"antenna_power": 25.0},
    "two receive antennas": {"receive_antennas": 2},
    "access points": {"access_points": 2},
    "rate splitting": {"rate_splitting": True},
    "outage rates": {"rate": "outage", **GAUSSIAN},
    "mean rates": {"rate": "mean", **GAUSSIAN},
    "a surface": {"elements": 8},
    "floors": {"floors": (toward([20], SIZE[2]), 30.0), "sensing_streams": 1},
}


class Counter(TorchDispatchMode):
    """A view launches nothing, and is not counted."""

    operations = waits = 0

    def __torch_dispatch__(
        self, operation: Any, types: Any, given: Any = (), named: Any = None
    ) -> Any:
        name = operation.overloadpacket.__name__
        masks = given[1] if name.startswith("index") and isinstance(given[1], list) else ()
        masked = any(isinstance(x, Tensor) and x.dtype == torch.bool for x in masks)
        self.operations += not operation.is_view
        self.waits += name in WAITING or masked
        return operation(*given, **(named or {}))


def problem_of(kind: str) -> Problem:
    parts: dict[str, Any] = {"eps": 0.1, "power": 100.0} | KINDS[kind]
    if "elements" in parts:
        return surface(BATCH, 1, *SIZE[1:], parts["elements"]).problem(error=0.02)
    return Problem(
        rayleigh(BATCH, *SIZE, receive_antennas=parts.pop("receive_antennas", None)), **parts
    )


def device() -> dict[str, float]:
    figures = {}
    for kind in KINDS:
        problem = problem_of(kind)
        with mock.patch.dict(os.environ, ROBUSTBF_KERNELS="0"):
            with Counter() as solving:
                found = solve(problem, "ascent", starts=1)
            with Counter() as scoring:
                score(problem, found.v, found.variables)
        for name, counter in (("score", scoring), ("solve", solving)):
            figures[f"{kind}, {name}: operations"] = float(counter.operations)
            figures[f"{kind}, {name}: waits"] = float(counter.waits)
    return figures
