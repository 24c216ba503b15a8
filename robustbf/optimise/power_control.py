"""The best powers for given directions."""

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, merge, spread, take, write, written
from robustbf.base.layout import abs2
from robustbf.kernels import build
from robustbf.kernels.constants import (
    CONTROL_MARGIN,
    CONTROL_STEPS,
    CONTROL_TOLERANCE,
    LEAST_NOISE,
    SMALLEST,
)
from robustbf.optimise.demands import Demands, PowerStep, log_sinr, power_step
from robustbf.optimise.restoration import restored
from robustbf.problem import Scaled, oracle
from robustbf.uncertainty import Dual, adding

COMPILED_UP_TO = 64  # users; with more, torch inverts the Jacobian faster


def beam_loads(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, M, 1 + L, K D]`: each beam's part of its BS's budget, and of its other limits."""
    return torch.cat([abs2(v).sum(-1)[:, :, None], problem.limits.beam_loads(v)], 2)


def within_limits(problem: Scaled, v: Tensor) -> Tensor:
    """One factor for all BSs, which keeps the balance between them."""
    return v * spread(beam_loads(problem, v).sum(-1).amax((1, 2)).clamp(min=1).rsqrt(), v)


def _raised(problem: Scaled, v: Tensor) -> Tensor:
    """Onto the floors by one factor, which lowers no rate."""
    for requirement in problem.required:
        factor = (1 + CONTROL_MARGIN) * requirement.lacking(v)
        v = v * spread(factor.clamp(min=1).sqrt(), v)
    return v


def _step(problem: Scaled, v: Tensor) -> tuple[Tensor, PowerStep]:
    rates, jacobian = problem.errors.linearised(problem, v)
    return rates, newton_step(problem, v, rates, jacobian, CONTROL_MARGIN)


def newton_step(
    problem: Scaled, v: Tensor, rates: Tensor, jacobian: Tensor, margin: float
) -> PowerStep:
    """From what `linearised` gives. No power helps a user whose signal can be nulled."""
    home, eye = (torch.eye(size, device=v.device) for size in problem.eps.shape[1:])
    demands = Demands.of(problem, rates > 0)
    demands = Demands(demands.weights, demands.floors * (1 + margin))
    every = beam_loads(problem, v)
    loads = problem.streams.of_users(every)
    if problem.streams.sensing:  # those keep their powers, and the users share the rest
        loads = loads / (1 - every.sum(-1, True) + loads.sum(-1, True)).clamp(min=SMALLEST)
    loads = (loads[:, :, :, None] * home[:, None, :, None]).flatten(3).flatten(1, 2)
    jacobian = jacobian + LEAST_NOISE * eye
    if problem.goal.objective.is_power:  # the total power is the tightest limit while the rest fit
        total = (problem.goal.cost[..., None] * abs2(v).sum(-1)).flatten(1)
        total = problem.streams.of_users(total)
        loads = torch.cat([(total / problem.goal.cost.sum(-1, keepdim=True))[:, None], loads], 1)
    return power_step(demands, log_sinr(rates.clamp(min=SMALLEST)), jacobian, loads)


def worth(problem: Scaled, v: Tensor) -> Tensor:
    """`[B, U]`: the share of the tightest limit, or of the least power, that a nat more costs."""
    rates, step = _step(problem, v)
    return torch.where(rates > 0, step.elasticity / -(-rates).expm1(), 0)


def controlled(problem: Scaled, v: Tensor) -> oracle.Verdict:
    """For max-min or least power: `v` with the best powers that Newton's method finds."""
    private = problem.only_data and problem.streams.decodings == 1
    known = private and isinstance(problem.errors, Dual) and problem.goal.objective.balanced
    if known and build.enabled(v) and problem.weights.shape[1] <= COMPILED_UP_TO:
        return _in_kernel(problem, v)
    rows, best = torch.arange(len(v), device=v.device), None
    for _ in range(CONTROL_STEPS):
        v = within_limits(problem, _raised(problem, v))
        rates, step = _step(problem, v)
        found, factors = oracle.judge(problem, v, rates), step.factors.nan_to_num(0)
        best = best or map_tensors(Tensor.clone, found)
        write(best, rows, better(found, take(best, rows)))
        wanted = Demands.of(problem).active
        moving = (factors.abs() > CONTROL_TOLERANCE).any(-1) | ((rates > 0) & ~wanted).any(-1)
        missing = (found.merit < 0) & ~step.level.short & factors.any(-1)
        v, running = problem.streams.scaled(v, (factors / 2).exp() * wanted), moving | missing
        if not running.any():
            break
        if not running.all():
            problem, v, rows = take((problem, v, rows), running.nonzero()[:, 0])
    assert best is not None
    return best


def _in_kernel(problem: Scaled, v: Tensor) -> oracle.Verdict:
    from robustbf.kernels.control import KERNEL, Given

    goal, limits, demands = problem.goal, problem.limits, Demands.of(problem)
    links = problem.h, problem.eps, adding(Dual, problem.errors).matrices(v)
    asked = demands.weights, demands.floors, goal.targets, goal.power_prices
    v, rates = (
        v.resolve_conj().clone(memory_format=torch.contiguous_format),
        goal.cost.new_empty(goal.targets.shape),
    )
    KERNEL(len(v), Given(*links, limits.antennas, limits.roots, *asked), v, rates)
    return oracle.judge(problem, v, rates)


def improved(problem: Scaled, found: oracle.Verdict, where: Tensor) -> oracle.Verdict:
    """For least power: the verdict after power control, `where` that is better.

    Powers alone cannot meet a floor at its true price, so with requirements it is `restored`.
    """
    if problem.requirements:
        return restored(problem, found, where)
    if not problem.goal.objective.is_power or problem.streams.decodings > 1 or not where.any():
        return found
    rows = where.nonzero()[:, 0]
    part, before = take((problem, found), rows)
    return written(found, rows, better(controlled(part, before.v), before))


def better(new: oracle.Verdict, old: oracle.Verdict) -> oracle.Verdict:
    """For each realization, the verdict with the higher merit. NaN is the lowest."""
    return merge((new.merit > old.merit) | old.merit.isnan(), new, old)
