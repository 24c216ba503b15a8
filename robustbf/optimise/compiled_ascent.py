"""The ascent's steps by its kernel, which is the twin of `Climb.update`."""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.kernels.arguments import picked
from robustbf.optimise.climb import Climb, real
from robustbf.optimise.joint_climb import JointClimb
from robustbf.optimise.lagrangian import Lagrangian
from robustbf.optimise.slopes import tangent
from robustbf.problem import Scaled
from robustbf.problem.constraints.floors import Floors
from robustbf.problem.constraints.targets import Targets
from robustbf.problem.designs import Reflecting
from robustbf.uncertainty import Dual, adding


def holds(problem: Scaled, lagrangian: Lagrangian) -> bool:
    """Whether the kernel has all parts of the problem, so that it can score beams itself."""
    own = problem.goal.has_targets + bool(problem.limits.count) + bool(problem.floors)
    known = len(lagrangian.penalties) == own and not problem.access_points
    return known and isinstance(problem.errors, Dual) and not lagrangian.gauge.any()


def holds_design(problem: Scaled) -> bool:
    """Whether it also has the design, if any, so that it can take many steps in one call."""
    design = problem.design
    return design is None or (isinstance(design.kind, Reflecting) and design.turn is None)


def _terms(problem: Scaled, lagrangian: Lagrangian) -> dict[str, Tensor]:
    """The penalties of the targets, the limits and the floors, as the kernel takes them."""
    targets, limits = problem.goal.targets, problem.limits
    duals, penalty, loads, weight = targets, targets, limits.groups, lagrangian.exponent  # unused
    floors = dict.fromkeys(("floor_duals", "floor_penalty", "floor_margin"), loads[..., :0])
    floors |= {"floor_rows": limits.q[:, :, :0], "floor_signs": loads[..., :0, None]}
    for constraint, term in zip(problem.constraints, lagrangian.penalties, strict=True):
        if constraint is limits:
            loads, weight = term.duals, term.parameter[:, 0, 0]
        elif isinstance(constraint, Floors):
            floors = {"floor_rows": constraint.rows, "floor_signs": constraint.signs}
            floors["floor_margin"] = term.margin.where(constraint.wanted, -torch.inf)
            floors |= {"floor_duals": term.duals, "floor_penalty": term.parameter}
        elif isinstance(constraint, Targets) and lagrangian.bias is not None:
            targets = targets * term.margin.exp() * lagrangian.bias
            duals, penalty = term.duals, term.parameter
    found = {"targets": targets, "rate_duals": duals, "rate_penalty": penalty}
    return found | floors | {"load_duals": loads, "load_penalty": weight}


@dataclass
class Compiled:
    """The kernel's calls on one function: a `lagrangian` of the rates that `mu` smooths."""

    problem: Scaled
    climb: Climb
    lagrangian: Lagrangian
    mu: Tensor
    least_gain: Tensor

    def advance(self, steps: int) -> None:
        """Take so many iterations in place."""
        design, h, climb = self.problem.design, self.problem.h, self.climb
        if design is None:
            self._call("KERNEL", steps)
            return
        assert isinstance(design.kind, Reflecting) and isinstance(climb, JointClimb)
        links = len(h), h.shape[2], h.shape[1], h.shape[3]
        surface = {"direct": design.h.reshape(links), "scale": design.scale.flatten(1, 2)}
        surface |= {"paths": design.kind.paths.reshape(*links, -1), **vars(climb.following)}
        surface |= {"origin": climb.origin, "unit": climb.unit}
        self._call("KERNEL", steps, h=torch.empty_like(h), by_h=torch.zeros_like(h), **surface)

    def traced(self, here: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
        """As `Smoothed.traced`, so that autograd only goes through the design."""
        value, by_v = torch.zeros_like(self.mu), v.new_zeros(v.shape)
        given = {"h": here.h, "trial": real(v), "value": value, "gradient": real(by_v)}
        self._call("WANTED", 1, by_h=(by_h := v.new_zeros(here.h.shape)), **given)
        return value, tangent(v, by_v) + tangent(here.h, by_h)

    def update(self, value: Tensor, slope: Tensor) -> None:
        """One iteration, from a `slope` in the beams, or for a design in the whole of x."""
        named = {"by_x": slope} if self.problem.design else {"gradient": real(slope)}
        self._call("CALLER", 1, value=value, **named)

    def through_stages(
        self, steps: int, checks: int, count: int, iterations: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Climb in place as `kernels.ascent.Stages` says, and return its last three fields."""
        rates, best = (
            self.mu.new_zeros(checks, *self.problem.weights.shape),
            self.climb.point.v.clone(),
        )
        end = torch.zeros_like(self.climb.search.memory.pairs)
        self._call("KERNEL", steps, (count, iterations, rates, real(best), end))
        return rates, best, end

    def _call(self, source: str, steps: int, stages: tuple = (), /, **given: Tensor) -> None:
        """What is not `given` is the problem's or the climb's own, or is not needed."""
        from robustbf.kernels import ascent

        problem, climb, h, limits = self.problem, self.climb, self.problem.h, self.problem.limits
        none, empty = h.new_empty(len(h), 0, 0, 0, 0), self.mu.new_empty(len(h), 0, 0)
        arrays = dict.fromkeys(("by_h", "direct", "anchor", "stiffness"), none.flatten(3))
        arrays |= dict.fromkeys(("by_x", "origin", "unit"), empty.flatten(1))
        arrays |= {"paths": none, "scale": empty, "roots": empty}
        arrays |= {"h": h, "eps": problem.eps, "present": problem.streams.listeners(h)}
        arrays["shapes"] = none if source == "CALLER" else adding(Dual, problem.errors).matrices(h)
        arrays |= {"v": real(climb.point.v), "trial": real(climb.trial.v)}
        arrays |= {"value": torch.empty_like(self.mu), "gradient": torch.empty_like(arrays["v"])}
        arrays |= given
        terms = _terms(problem, self.lagrangian)
        ascent.KERNEL(
            len(h),
            picked(ascent.Given, self, **arrays),
            picked(ascent.Terms, self.lagrangian, **terms, antennas=limits.antennas, q=limits.q),
            picked(ascent.Surface, None, **arrays),
            picked(ascent.Climb, climb.search, v=arrays["v"], trial=arrays["trial"]),
            picked(ascent.Memory, climb.search.memory, metric=climb.metric),
            ascent.Stages(*stages or (0, 0, empty[:0], empty, climb.search.memory.pairs)),
            source=ascent.Source[source],
            steps=steps,
        )
