"""The arguments of `Problem` that ask for a design, and the problem at given variables."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from robustbf.base.checks import as_tensor, broadcast, converted, parameter, require
from robustbf.base.layout import power
from robustbf.base.refusals import InputError, check_number
from robustbf.problem.designs.analog import Analog
from robustbf.problem.designs.base import SLACK, Design, Restricting
from robustbf.problem.designs.own_function import OwnVariables, measured
from robustbf.problem.designs.scaled import RIDGE
from robustbf.problem.designs.surface import Surface
from robustbf.problem.units import Units

MOST_BITS = 16  # finer levels are as good as free phases


class Designed(Units):
    """The part of `Problem` that knows its design. Without one, its attributes are None."""

    eps: Tensor
    error_shape: Tensor | None
    error_variance: Tensor | None

    cascaded: Tensor | None
    cascaded_eps: Any
    cascaded_variance: Tensor | None
    rf_chains: int | None
    phase_bits: int | None
    variables: Any
    bounds: Any
    data: Any
    function: Callable[..., Any] | None  # `h` then holds its value at the `variables`
    strides: Any  # of its variables
    fixed_at: Tensor | None  # the variables, in a problem that `at` has made

    def _set_channels(self, h: Any, variables: Any, bounds: Any, data: Any) -> None:
        self.function, self.strides, self.fixed_at = h if callable(h) else None, None, None
        self.variables, self.bounds, self.data = variables, None, None
        if self.function is None:
            for name, value in (("bounds", bounds), ("data", data)):
                if value is not None:
                    raise InputError(f"{name} needs a function in place of h")
            self.h = as_tensor("h", h, torch.complex128)
            return
        if variables is None:
            raise InputError("h is a function, so it needs variables: its first ones, [B, ...]")
        self.variables = first = as_tensor("variables", variables, torch.float64).detach().clone()
        if not first.dim() or not first.numel():
            raise InputError(f"variables must have shape [B, ...], found {list(first.shape)}")
        self.bounds, self.data = _checked_bounds(bounds, first), _checked_data(data, first)
        self.h, self.strides = measured(OwnVariables(h, first, self.bounds, self.data, first))

    def _set_design(self, cascaded: Any, eps: Any, variance: Any, chains: Any, bits: Any) -> None:
        asked = {"cascaded": cascaded, "rf_chains": chains, "a function for h": self.function}
        if len(named := [name for name, x in asked.items() if x is not None]) > 1:
            raise InputError(f"{' with '.join(named)} is not supported: a problem has one design")
        if bits is not None:
            check_number("phase_bits", bits, int, 1, MOST_BITS)
            if cascaded is None and chains is None:
                raise InputError("phase_bits needs phases: a surface (cascaded), or rf_chains")
        if chains is not None:
            antennas = self.h.shape[-1]
            check_number(f"rf_chains, for {antennas} antenna(s),", chains, int, 1, antennas)
            if self.blocks > 1:
                raise InputError("rf_chains does not support access_points, which share no chain")
        if self.variables is not None and self.function is None and cascaded is None:
            raise InputError("variables needs a function in place of h, or a surface (cascaded)")
        self.rf_chains, self.phase_bits = (None if x is None else int(x) for x in (chains, bits))
        self.cascaded = self.cascaded_eps = self.cascaded_variance = None
        radius = self._per_link("cascaded_eps", 0.0 if eps is None else eps)
        if cascaded is not None:
            self._set_surface(cascaded, radius, variance)
        elif radius.any() or variance is not None:
            name = "cascaded_eps" if variance is None else "cascaded_variance"
            raise InputError(f"{name} needs a surface: its cascaded channel")

    def _per_link(self, name: str, value: Any) -> Tensor:
        count = self.access_points
        return parameter(name, value, self.h, "BMKM", positive=False, access_points=count)

    def _set_surface(self, cascaded: Any, radius: Tensor, variance: Any) -> None:
        given = as_tensor("cascaded", cascaded, torch.complex128, self.h.device)
        found, links = list(given.shape), list(self.h.shape)
        if found[:4] + found[5:] != links or len(found) == len(links) or not given.numel():
            expected = ", ".join(map(str, [*links[:4], "E", *links[4:]]))
            raise InputError(
                f"cascaded must have the shape of h with an axis for the E elements, [{expected}], "
                f"found {found}. For a blocked direct path, h is zeros"
            )
        self.cascaded, self.cascaded_eps = given, radius
        if variance is not None:
            self.cascaded_variance = self._per_link("cascaded_variance", variance)
        if self.variables is not None:
            phases = as_tensor("variables", self.variables, torch.float64, given.device).detach()
            self.variables = broadcast("variables", phases.clone(), "BE", [found[0], found[4]])

    def _check_design(self) -> None:
        """Against the arguments that come after it."""
        if self.rf_chains and self.phase_bits and self.limits is not None:
            nulls = int(self._limits().directions()[1].any(-1).sum(-1).max())
            if nulls >= self.rf_chains:
                raise InputError(
                    f"rf_chains={self.rf_chains} does not support nulls in {nulls} direction(s), "
                    "since with phase_bits each takes a chain"
                )
        for name in ("cascaded_eps", "cascaded_variance"):
            if (x := vars(self)[name]) is not None and x.any() and self.error_shape is not None:
                raise InputError(
                    f"{name} above 0 is not supported with error_shape: the sum of a shaped error "
                    "and one without a shape has another shape. State both in error_shape"
                )

    @property
    def elements(self) -> int:
        """E; 0 without a surface."""
        return 0 if self.cascaded is None else self.cascaded.shape[4]

    @property
    def design(self) -> Design | None:
        """What is chosen beside the beams."""
        if self.function is not None:
            return OwnVariables(self.function, self.variables, self.bounds, self.data, self.strides)
        if self.cascaded is not None:
            errors = self.cascaded_eps, self.cascaded_variance
            return Surface(self.phase_bits, self.cascaded.movedim(4, -1), *errors, self.variables)
        return None if self.rf_chains is None else Analog(self.phase_bits, self.rf_chains, self.h)

    def first_variables(self) -> Tensor | None:
        """Those that baselines keep: the given `variables`, or else seeded random phases."""
        return design.into(design.first()).clone() if (design := self.design) else None

    def check_variables(self, variables: Any, name: str = "variables") -> Tensor:
        """`variables` as real numbers of the design's shape, on the problem's device."""
        if (design := self.design) is None:
            raise InputError(f"{name} must be None: this problem has none beside its beams")
        if variables is None:
            raise InputError(f"{name} must be given, since this problem has {design.name}")
        given = as_tensor(name, variables, torch.float64, self.h.device)
        if given.shape != (shape := design.first().shape):
            raise InputError(f"{name} must have shape {list(shape)}, found {list(given.shape)}")
        return given

    def at(self, variables: Any) -> Self:
        """The problem of beams alone at the `variables` of a `Solution`. Differentiable in them.

        Its `eps` and `error_variance` are those of the whole channel. It restricts no beams.
        """
        if (design := self.design) is None and (variables is None or self._is_at(variables)):
            return self
        given, fixed = self.check_variables(variables), copy.copy(self)
        assert design is not None
        cleared = vars(self).keys() & {*vars(design), "cascaded"}
        vars(fixed).update(dict.fromkeys(cleared), fixed_at=given.detach().clone())
        fixed.h, fixed.eps = design.channels(self.h, given), design.radii(self.eps)
        if self.error_variance is not None:
            fixed.error_variance = design.variances(self.error_variance)
        return fixed

    def _is_at(self, variables: Any) -> bool:
        given = as_tensor("variables", variables, torch.float64, self.h.device)
        return self.fixed_at is not None and torch.equal(given, self.fixed_at)

    def sends(self, v: Tensor, variables: Tensor) -> Tensor:
        """`[B]`: whether the design allows these `variables`, and can send the beams with them."""
        design, v = self.design, v.detach().flatten(2, -2)
        assert design is not None
        allowed = design.allows(variables.detach())
        if isinstance(design, Restricting):
            rows = design.rows(variables.detach())
            stray = power(v - v @ torch.linalg.pinv(rows, rtol=RIDGE) @ rows)
            allowed = allowed & (stray <= SLACK**2 * power(v)).all(1)
        return allowed

    def digital(self, v: Tensor, variables: Tensor | None) -> Tensor | None:
        """`[B, M, K, R]`: what the chains get, to send the beams `v`. None without chains."""
        if self.rf_chains is None or variables is None:
            return None
        inverse = torch.linalg.pinv((1j * variables).exp(), rtol=RIDGE)
        return (v.flatten(2, -2) @ inverse).view(*v.shape[:-1], -1)


def _checked_bounds(bounds: Any, first: Tensor) -> tuple[Tensor, Tensor]:
    bounds = (None, None) if bounds is None else bounds
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError("bounds must be a pair (low, high), with None or inf where there is none")
    sides = []
    for side, none in zip(bounds, (-np.inf, np.inf), strict=True):
        given = converted("bounds", none if side is None else side, torch.float64, first.device)
        require("bounds", given, ~given.isnan(), "numbers")
        try:
            sides.append(given.detach().expand_as(first).clone())
        except RuntimeError:
            raise InputError(
                f"bounds must broadcast to the variables' shape {list(first.shape)}, found shape "
                f"{list(given.shape)}"
            ) from None
    low, high = sides
    require("the lower of the bounds", low, low <= high, "at most the upper")
    require("variables", first, (low <= first) & (first <= high), "within the bounds")
    return low, high


def _checked_data(data: Any, first: Tensor) -> dict[str, Any]:
    """Arrays become tensors in double precision, but for whole numbers. The rest stays as it is."""
    data, checked = {} if data is None else data, {}
    if not isinstance(data, Mapping) or not all(isinstance(key, str) for key in data):
        raise InputError("data must be a dict, from the function's keywords to their arrays")
    for key, value in data.items():
        if isinstance(value, Tensor | np.ndarray | list | tuple):
            name = f"data['{key}']"
            given = converted(name, value, torch.complex128, first.device)
            if given.dim() and len(given) != len(first):
                raise InputError(
                    f"{name} must have a first axis B = {len(first)}, like the variables, found "
                    f"shape {list(given.shape)}. Keep what they all share in the function"
                )
            value = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value))
            if value.is_floating_point() or value.is_complex():
                value = given if value.is_complex() else given.real.contiguous()
            value = value.to(first.device) if value.dim() else value.item()
        checked[key] = value
    return checked
