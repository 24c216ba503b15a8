"""The problem as a caller states it."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import map_tensors
from robustbf.base.checks import parameter, rate_of_sinr_db, unrepeated
from robustbf.base.class_paths import publish
from robustbf.base.defaults import OUTAGE, WORST_CASE
from robustbf.base.layout import by_bs, scaled_links
from robustbf.base.refusals import InputError, check_number
from robustbf.problem.constraints.quadratic import Roots, checked_limits
from robustbf.problem.designs import ScaledDesign
from robustbf.problem.designs.arguments import Designed
from robustbf.problem.goal import Goal
from robustbf.problem.objectives import PARAMETERS, Objective, objective_kind
from robustbf.problem.own_code import name_of
from robustbf.problem.rates import GAUSSIAN_RATES, checked_rate
from robustbf.problem.required import Required
from robustbf.problem.scaled import Rows, Scaled
from robustbf.problem.streams.clusters import checked_serving
from robustbf.uncertainty import Ball, Blocks, Bounded, Ellipsoid, Errors, SpectralBall
from robustbf.uncertainty.ball.ellipsoid import checked_shape, shared

MATRICES_MB = 256  # for the copies of shared matrices while a batch is scored
SMALL_ENTRIES = 2**20  # of an N x N matrix for each link
SURFACE = "cascaded", "cascaded_eps", "cascaded_variance"
# The arguments that go when `replace` takes a design away.
OF_DESIGN = {"cascaded": (*SURFACE, "phase_bits", "variables"), "rf_chains": ("phase_bits",)}
FORMS = "limits", "floors"  # each is None, or matrices q with an amount for each
Change = Callable[[Tensor], Any]


@publish
class Problem(Designed, Required):
    """A batch of robust beamforming problems: M cells, K users each, N antennas.

    User k of cell m receives `sum_n (h[b, m, k, n] + delta[b, m, k, n]) @ x_n` plus noise, with
    no conjugate, where `x_n` is what BS n sends and `|delta[b, m, k, n]| <= eps[b, m, k, n]`.

    Tensors keep their autograd graphs, but for the budgets and targets, on which no score depends.

    Args:
        h: `[B, M, K, M, N]` channel estimates, NumPy or torch. It fixes the device. With six
            axes, `[B, M, K, M, R, N]`, users have R antennas and eps bounds a spectral norm. Or a
            torch `function(variables, **data)` that gives them, and whose variables solvers choose.
        eps: error radius of each link; broadcasts to `[B, M, K, M]`.
        power: budget of each BS, linear; broadcasts to `[B, M]`.
        noise: noise power of each user; broadcasts to `[B, M, K]`.
        weights: rate weight of each user; broadcasts to `[B, M, K]`. 0 marks an absent user.
        objective: "wsr", the weighted sum-rate; "max_min", the least `rate / weight`;
            "proportional", the weighted geometric mean of the rates; "min_power"; or
            "energy_efficiency". Or a `function(rates, v, problem)` that gives `[B]` to maximise.
        min_rate: the rate that each user must get; broadcasts to `[B, M, K]`.
        min_sinr_db: the same target as an SINR in dB, in place of `min_rate`; -inf for none.
        antenna_power: a limit for each antenna, beside `power`; broadcasts to `[B, M, N]`.
        limits: `(q, budget)`, for L limits `sum_k v_k^H q v_k <= budget` at each BS. They
            broadcast to `[B, M, L, N, N]` and `[B, M, L]`, and q is positive semidefinite. A
            budget of 0 asks for a null.
        error_shape: makes the errors `e @ error_shape` with `|e| <= eps`; it may be singular, and
            broadcasts to `[B, M, K, M, N, N]`. One of any other number of rows is kept as the
            square matrix that gives the same errors.
        streams: D for each user, by default min(R, N). With six axes, beams are `[B, M, K, D, N]`.
        access_points: L, for a cell-free network. Each BS is then L access points of N / L
            neighbouring antennas, each with its own budget and errors. `power` broadcasts to
            `[B, M, L]`, `eps` to `[B, M, K, M, L]`, and `error_shape` to that and `[N / L, N / L]`.
        serving: which access points may send to each user; broadcasts to `[B, M, K, L]`.
        rate_splitting: each BS also sends a common stream, which its users decode first and share.
            Beams are then `[B, M, K + 1, N]`, with the common one last.
        rate: which rate of each user counts. "worst_case" is that over the errors within `eps`.
            Under Gaussian errors, "outage" is the rate that the user gets with probability
            `1 - outage`, and "mean" is its mean rate. Those two take no `eps`.
        error_variance: for those two, e is drawn from CN(0, error_variance I). Like `eps`.
        outage: of each user, from 1e-9 to 0.5; broadcasts to `[B, M, K]`.
        cascaded: `[B, M, K, M, E, N]`, for a surface of E elements whose phases solvers choose. The
            channel is `h + exp(1j * phases) @ cascaded`.
        cascaded_eps, cascaded_variance: the Frobenius radius of its error, or the variance of each
            entry of that. Like `eps`.
        rf_chains: R. The beams of a BS are `digital @ exp(1j * phases)`, and solvers choose the
            phases `[B, M, R, N]` too.
        phase_bits: the phases of a surface or of the chains take `2^phase_bits` levels.
        variables: `[B, ...]`, real: the first ones of a function, or the first phases of a surface.
        bounds: `(low, high)` for a function's variables. Each broadcasts to them, or is None.
        data: the function's keywords. Arrays have a first axis B, and are cut with the batch.
        floors: `(q, level)`, for L floors `sum_k v_k^H q v_k >= level` over all streams of each BS.
            They broadcast as `limits` do.
        sensing_streams: S. Each BS sends so many more beams, last on the axis of users. They carry
            no data, and interfere.
        constraints: a torch `function(v, problem)` that gives `[B, C]`, each to be at most 0.
        **parameters: those of an objective, which the others ignore. For energy efficiency they
            are `circuit_power` and `amplifier_efficiency`, which broadcast to `[B, M]`.

    Raises:
        ValueError: an argument has the wrong shape, is not finite or is out of range.
    """

    # The problem of a `Drop` has these two of its fields, for a user's function.
    gain: Tensor | None = None
    pilots: Tensor | None = None

    def __init__(
        self,
        h: Any,
        eps: Any = 0.0,
        power: Any = 1.0,
        noise: Any = 1.0,
        weights: Any = 1.0,
        *,
        objective: str | Callable[..., Tensor] = "wsr",
        min_rate: Any = 0.0,
        min_sinr_db: Any = None,
        antenna_power: Any = None,
        limits: Any = None,
        error_shape: Any = None,
        streams: int | None = None,
        access_points: int | None = None,
        serving: Any = True,
        rate_splitting: bool = False,
        rate: str = WORST_CASE,
        error_variance: Any = None,
        outage: Any = OUTAGE,
        cascaded: Any = None,
        cascaded_eps: Any = 0.0,
        cascaded_variance: Any = None,
        rf_chains: int | None = None,
        phase_bits: int | None = None,
        variables: Any = None,
        bounds: Any = None,
        data: dict[str, Any] | None = None,
        floors: Any = None,
        sensing_streams: int = 0,
        constraints: Callable[..., Tensor] | None = None,
        **parameters: Any,
    ) -> None:
        self._set_channels(h, variables, bounds, data)
        shape = list(self.h.shape)
        if len(shape) not in (5, 6) or shape[1] != shape[3] or 0 in shape:
            raise InputError(
                "h must have shape [B, M, K, M, N] or [B, M, K, M, R, N], none of them 0, "
                f"found {shape}"
            )
        most = min(self.receive_antennas, shape[-1])
        check_number("streams", most if streams is None else streams, int, 1)
        self.streams = most if streams is None else int(streams)
        if self.streams > most:
            raise InputError(
                f"streams must be at most min(R, N) = {most}, for {self.receive_antennas} receive "
                f"and {shape[-1]} transmit antenna(s), found {streams}"
            )
        self.access_points = count = self._checked_access_points(access_points)
        self.eps = parameter("eps", eps, self.h, "BMKM", positive=False, access_points=count)
        power = parameter("power", power, self.h, "BM", positive=True, access_points=count)
        self.power = power.detach()
        self.noise = parameter("noise", noise, self.h, "BMK", positive=True)
        self.weights = parameter("weights", weights, self.h, "BMK", positive=False)
        self.serving = checked_serving(serving, self.weights, count)
        self.rate_splitting = self._checked_splitting(rate_splitting)
        self._set_requirements(floors, sensing_streams, constraints)
        self._set_design(cascaded, cascaded_eps, cascaded_variance, rf_chains, phase_bits)
        self.rate, self.error_variance, self.outage = checked_rate(
            self, rate, error_variance, outage
        )
        self.objective = objective
        self.min_rate = parameter("min_rate", min_rate, self.h, "BMK", positive=False).detach()
        if min_sinr_db is not None:
            if self.min_rate.any():
                raise InputError("min_rate and min_sinr_db state the same target: give only one")
            self.min_rate = rate_of_sinr_db(min_sinr_db, self.h)
        self.antenna_power = None
        if antenna_power is not None:
            given = parameter("antenna_power", antenna_power, self.h, "BMN", positive=True)
            self.antenna_power = given.detach()
        self.limits = self.error_shape = None
        if limits is not None:
            self.limits = checked_limits(limits, self.total_power, shape[-1])
            if self.blocks > 1 and not self.limits[1].all():
                raise InputError("access_points does not support a null: a budget of 0 in limits")
        if error_shape is not None:
            self.error_shape = checked_shape(error_shape, self.h, count)
        self._check_design()
        self._set_parameters(parameters)
        self.objective_kind.check_problem(self)

    def _checked_access_points(self, count: Any) -> int | None:
        if count is None:
            return None
        check_number("access_points", count, int, 1)
        if self.h.shape[-1] % count:
            raise InputError(
                f"access_points={count} must divide the N = {self.h.shape[-1]} antennas of a BS, "
                "which are those of all its access points together"
            )
        if count > 1 and self.receive_antennas > 1:
            raise InputError(
                "access_points does not support several receive antennas (receive_antennas), "
                f"and h gives each user {self.receive_antennas}"
            )
        return int(count)

    def _checked_splitting(self, wanted: Any) -> bool:
        if not isinstance(wanted, bool | np.bool_):
            raise InputError(f"rate_splitting must be true or false, found {wanted!r}")
        if wanted and self.receive_antennas > 1:
            raise InputError(
                "rate_splitting does not support several receive antennas (receive_antennas), "
                f"and h gives each user {self.receive_antennas}"
            )
        return bool(wanted)

    def _set_parameters(self, given: dict[str, Any]) -> None:
        """Those of every objective become attributes; None where one is neither given nor used."""
        for name in given.keys() - PARAMETERS.keys():
            raise TypeError(f"Problem() got an unexpected keyword argument {name!r}")
        needed = self.objective_kind.parameters()
        for name, declared in PARAMETERS.items():
            value = given.get(name)
            if value is None and name in needed and (value := needed[name].default) is None:
                raise InputError(f"objective '{self.objective_name}' needs {name}")
            vars(self)[name] = None if value is None else declared.checked(name, value, self.h)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before an argument existed gets the default that `__init__` gives it."""
        vars(self).update(dict.fromkeys(("function", "strides", "fixed_at")) | state)
        if missing := _ARGUMENTS - state.keys():
            whole = Problem(**{name: state[name] for name in _ARGUMENTS - missing})
            vars(self).update({name: x for name, x in vars(whole).items() if name in missing})

    @property
    def objective_kind(self) -> type[Objective]:
        return objective_kind(self.objective)

    @property
    def objective_name(self) -> str:
        return self.objective if isinstance(self.objective, str) else name_of(self.objective)

    @property
    def error_model(self) -> type[Errors]:
        """The kind of errors whose rates count."""
        return GAUSSIAN_RATES.get(self.rate) or self._described_set()

    @property
    def bounded_kind(self) -> type[Bounded]:
        """That kind if it is a set, and else the set that stands in for it."""
        kind, described = self.error_model, self._described_set()
        if issubclass(kind, Bounded) and described is not Ball and not issubclass(kind, described):
            raise InputError(f"the arguments ask for {described.name}, not for {kind.__name__}")
        return kind if issubclass(kind, Bounded) else described

    def _described_set(self) -> type[Bounded]:
        if self.blocks > 1:
            return Blocks
        if self.error_shape is not None:
            return Ellipsoid
        return SpectralBall if self.receive_antennas > 1 else Ball

    @property
    def min_sinr_db(self) -> Tensor:
        """`[B, M, K]`: `min_rate` as an SINR in dB; -inf where there is no target."""
        nats = self.min_rate * math.log(2)
        return (nats + (-(-nats).expm1()).log()) * (10 / math.log(10))

    def __repr__(self) -> str:
        names = "batch", "cells", "users", *["streams"] * (self.h.dim() - 5), "antennas"
        more = "" if self.access_points is None else f", access_points={self.access_points}"
        more += ", rate_splitting=True" * self.rate_splitting
        more += f", sensing_streams={self.sensing_streams}" * bool(self.sensing_streams)
        more += f", rate={self.rate!r}" * (self.rate != WORST_CASE)
        more += f", with {self.design.name}" if self.design else ""
        sizes = self.without_splitting().for_data_alone().shape
        return f"Problem({', '.join(map('{}={}'.format, names, sizes))}{more})"

    def per_link(self, name: str, value: Any) -> Tensor:
        """An argument that broadcasts like `eps`, and is not negative."""
        return self._per_link(name, value).detach()

    def replace(self, **changes: Any) -> "Problem":
        """The same problem with some arguments changed."""
        kept = self.arguments()
        if "min_sinr_db" in changes:
            del kept["min_rate"]
        if changes.get("rate") == WORST_CASE:
            del kept["error_variance"], kept["cascaded_variance"]
        for design, its_own in OF_DESIGN.items():
            if kept[design] is not None and changes.get(design, design) is None:
                kept |= dict.fromkeys(its_own)
        for name, (q, amount) in self._forms().items():  # or the checks would copy q for each BS
            kept[name] = unrepeated(q, 3), amount
        new = copy.copy(self)  # it keeps a subclass's kind of errors and its design
        Problem.__init__(new, **kept | changes)
        return new

    def numpy(self) -> SimpleNamespace:
        """Copies of the arrays in NumPy, under the same names, with `shape` and the other facts.

        `error_shape` and each q are read-only, since many links may share one matrix.
        """

        def array(tensor: Tensor) -> np.ndarray:
            return tensor.numpy(force=True).copy()

        def matrices(tensor: Tensor) -> np.ndarray:
            return np.broadcast_to(array(unrepeated(tensor, 2)), tensor.shape)

        return SimpleNamespace(
            **dict.fromkeys(("gain", "pilots")) | vars(self._mapped(array, matrices)),
            min_sinr_db=array(self.min_sinr_db),
            shape=self.shape,
            receive_antennas=self.receive_antennas,
        )

    def features(self) -> list[str]:
        """What a solver must support, named as the arguments are."""
        present = {
            self.objective_kind.name: True,
            "min_rate": bool(self.targets().any()),
            "antenna_power": self.antenna_power is not None,
            "limits": self.limits is not None,
            "rate_splitting": self.rate_splitting,
            "floors": self.has_floors,
            "sensing_streams": self.sensing_streams > 0,
            "constraints": self.constraints is not None,
            "error_shape": self.error_shape is not None and self.blocks == 1,
            "receive_antennas": self.receive_antennas > 1,
            "access_points": self.blocks > 1,
        }
        return [name for name, found in present.items() if found]

    def optional_arrays(self) -> dict[str, Tensor]:
        """The arrays that are None unless given. Links that share an `error_shape` have one."""
        names = "antenna_power", "error_shape", *PARAMETERS, *SURFACE
        given = {name: vars(self)[name] for name in names if vars(self)[name] is not None}
        return {name: shared(x) if name == "error_shape" else x for name, x in given.items()}

    def _forms(self) -> dict[str, tuple[Tensor, Tensor]]:
        return {name: vars(self)[name] for name in FORMS if vars(self)[name] is not None}

    def matrices(self) -> list[Tensor]:
        """`error_shape` and each q, where many links or BSs may share one in memory."""
        shapes = [] if self.error_shape is None else [self.error_shape]
        return [*shapes, *(q for q, _ in self._forms().values())]

    def with_own_matrices(self) -> "Problem":
        """A copy in which none do."""
        return self._mapped(Tensor.clone, lambda x: x.clone().contiguous())

    def without_matrices(self) -> "Problem":
        """For what depends on neither `error_shape` nor `limits`, which are costly to scale."""
        plain = copy.copy(self)
        plain.error_shape = plain.limits = None
        return plain

    def without_splitting(self) -> "Problem":
        plain = copy.copy(self)
        plain.rate_splitting = False
        return plain

    def arguments(self) -> dict[str, Any]:
        """What `Problem(...)` takes to state this problem again."""
        kept = {name: x for name, x in vars(self).items() if name in _ARGUMENTS}
        return kept if self.function is None else kept | {"h": self.function}

    def select(self, rows: Rows) -> "Problem":
        """The realizations that a slice, a mask or a vector of indices picks."""
        count = len(self.power[rows])

        def matrices(tensor: Tensor) -> Tensor:
            if len(tensor) > 1 and tensor.stride(0):
                return tensor[rows]
            return tensor[0].expand(count, *tensor.shape[1:])  # every row has the same matrices

        return self._mapped(lambda tensor: tensor[rows], matrices)

    def is_small(self, rows: int) -> bool:
        """Whether torch gains nothing from its threads on so many rows. A user's code might."""
        own = callable(self.objective) or self.function or self.constraints
        entries = self.h.shape[1:].numel() * self.h.shape[-1]
        entries += 0 if self.cascaded is None else self.cascaded.shape[1:].numel()
        return not own and rows * entries < SMALL_ENTRIES

    def rows_within(self, memory_mb: float) -> int:
        """How many realizations fit, once each link has its own shape and each BS its own q."""
        entries = sum(x[0].numel() for x in self.matrices())
        return max(1, int(memory_mb * 2**20 / (16 * entries))) if entries else len(self.h)

    def parts(self) -> Iterator[tuple[slice, "Problem"]]:
        """The batch in pieces that are small enough to scale, each with its rows."""
        size = self.rows_within(MATRICES_MB)
        for first in range(0, len(self.h), size):
            rows = slice(first, first + size)
            yield rows, self if size >= len(self.h) else self.select(rows)

    @property
    def requires_grad(self) -> bool:
        """Whether any array has an autograd graph."""
        return any(x.requires_grad for x in self._tensors())

    def _tensors(self) -> list[Tensor]:
        forms = (x for pair in self._forms().values() for x in pair)
        parts = *vars(self).values(), *forms, *(self.data or {}).values()
        return [x for x in parts if isinstance(x, Tensor)]

    def detach(self) -> "Problem":
        """The same problem, cut from the autograd graph."""
        return self._mapped(Tensor.detach, Tensor.detach)

    def clone(self) -> "Problem":
        """A copy that shares no memory with this one, and in which each link has its own matrices.

        Where those would take over 256 MB, links that share a matrix go on sharing one.
        """
        if self.rows_within(MATRICES_MB) >= len(self.h):
            return self._mapped(Tensor.clone, Tensor.clone)
        return self._mapped(Tensor.clone, _cloned_once)

    def for_autograd(self) -> "Problem":
        """The same problem, with copies of the tensors that were made in inference mode."""
        made_there = any(x.is_inference() for x in self._tensors())
        return self._mapped(Tensor.clone, _cloned_once) if made_there else self

    def _mapped(self, arrays: Change, matrices: Change) -> "Problem":
        """A copy with `matrices` applied to `error_shape` and to q, and `arrays` to the rest."""
        part = copy.copy(self)
        for name, item in vars(self).items():
            if isinstance(item, Tensor):
                vars(part)[name] = (matrices if name == "error_shape" else arrays)(item)
        for name, (q, amount) in self._forms().items():
            vars(part)[name] = matrices(q), arrays(amount)
        if self.function is not None:
            part.bounds, part.data = map_tensors(arrays, (self.bounds, self.data))
        return part

    def load(self, v: Any, variables: Any = None) -> Tensor:
        """`[B, M]`: the largest share that beams take of a BS's budget or of any of its limits.

        It is inf if an access point sends to a user that it may not serve. With `variables`,
        also if those break their bounds or levels, or if their chains cannot send the beams.
        """
        v = self.check_beams(v).detach().flatten(2, -2)
        each = (v.real.square() + v.imag.square()).sum(2)
        spent = each.unflatten(-1, (self.blocks, -1)).sum(-1)
        loads = [spent / self.power.reshape(spent.shape)]
        streams = self._streams()
        held = streams.carrying(v)
        stray = (streams.confined(held) != held).flatten(2).any(-1, keepdim=True)
        if variables is not None:
            stray = stray | ~self.sends(v, self.check_variables(variables)).view(-1, 1, 1)
        loads.append(torch.where(stray, torch.inf, spent.new_zeros(())))
        if self.antenna_power is not None:
            loads.append(each / self.antenna_power)
        if self.limits is not None:
            q, budget = self.limits
            parts = (Roots.of(q[rows]).loads(budget[rows], v[rows]) for rows, _ in self.parts())
            loads.append(torch.cat(list(parts)))
        return torch.cat(loads, -1).amax(-1)

    def error_scale(self) -> Tensor:
        """Like `eps`: the factor that takes the size of an error to the scaled problem."""
        scale = self.link_scale() if self.access_points is None else self.link_scale()[..., None]
        return scale * self.bounded_kind.longest_axis(self)

    def scaled_radii(self, sizes: Tensor) -> Tensor:
        """`[B, M, U, L]`: the `sizes` of errors, given like `eps`, in the scaled problem."""
        return by_bs((sizes * self.error_scale()).reshape(*self.h.shape[:4], -1))

    def usable_antennas(self) -> Tensor:
        """`[B, M, K]`: how many antennas may send to each user."""
        ones = self.weights.new_ones(*self.weights.shape, self.shape[-1])
        return self._private_streams().confined(ones).sum(-1)

    def scaled_sizes(self) -> Tensor:
        return self.scaled_radii(self.error_model.sizes(self))

    def scaled(self) -> Scaled:
        """The same problem in the form that scoring works on."""
        if self.design is not None:
            raise InputError(
                f"beams alone have no score with {self.design.name}: give problem.at(variables)"
            )
        unit, targets = self.unit_power().contiguous(), self.targets().flatten(1) * math.log(2)
        bounded, model = self.bounded_kind, self.error_model
        return Scaled(
            h=scaled_links(self.h, self.link_scale()),
            eps=bounded.enclosing(self.scaled_sizes()),
            weights=self.weights.flatten(1).contiguous(),
            bounded=bounded.of(self),
            streams=self._streams(),
            goal=Goal(self.objective_kind.of(self), targets, unit, bool(targets.any())),
            limits=self._limits().times(unit),
            model=None if model is bounded else model.of(self),
        )

    def for_solvers(self, variables: Tensor | None = None) -> Scaled:
        """The form that solvers work on. Its design begins at the `variables`, or at its first."""
        if (design := self.design) is None:
            return dataclasses.replace(self.scaled(), requirements=self._requirements())
        design = map_tensors(Tensor.contiguous, design)
        first = design.into(design.first() if variables is None else variables)
        fixed = self.at(first).scaled()
        _, barred = fixed.limits.directions()
        scaled = ScaledDesign(design, first, first, self.h, self.link_scale(), barred)
        scaled = scaled.free().holding(design.spacing > 0)
        return dataclasses.replace(fixed, design=scaled, requirements=self._requirements())


def _cloned_once(matrices: Tensor) -> Tensor:
    return unrepeated(matrices, 2).clone().expand(matrices.shape)


def _signature() -> inspect.Signature:
    """That of `Problem`, with the objectives' arguments spelled out for `help` and editors."""
    *fixed, _ = inspect.signature(Problem).parameters.values()
    named = (fixed[-1].replace(name=x, annotation=Any) for x in PARAMETERS)
    return inspect.Signature([*fixed, *named])


Problem.__signature__ = _signature()  # type: ignore[attr-defined]
# All that a problem keeps. `min_sinr_db` is kept as `min_rate`.
_ARGUMENTS = inspect.signature(Problem).parameters.keys() - {"min_sinr_db"}


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a robustbf.Problem, found {type(problem).__name__}")
