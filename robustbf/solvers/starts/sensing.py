"""First beams with floors, a user's constraints or sensing streams.

A start for the data alone gets a *probe*: random beams that lean toward the floors and spare the
users. A beam of 0 has no slope, so every sensing stream needs one. The probe is as faint as the
requirements allow.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.base.batch import choose, joined, repeated, spread, take
from robustbf.base.layout import abs2, into_budget, normalised, power
from robustbf.base.linear import solved
from robustbf.optimise.power_control import controlled
from robustbf.optimise.race import in_groups
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import Proportional
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.revival import revived
from robustbf.uncertainty import Dual

FAINT = 1e-2  # the probe's least power, as a share of the users'
RUNGS = 8  # of its power, from there to the `LOUDEST`
LOUDEST = 4  # times the budget, before all beams are scaled into that


def applies(problem: Scaled) -> bool:
    return not problem.only_data


def without(problem: Scaled) -> Scaled:
    """The problem of the data alone, under an objective that makes sense for it."""
    bare = replace(problem, requirements=[], streams=problem.streams.without_sensing())
    objective, goal = problem.goal.objective, problem.goal
    # A user's function may have no value without the sensing beams.
    undefined = problem.streams.sensing and not objective.isotropic
    idle = objective.is_power and not goal.has_targets
    return bare.posed_as(Proportional()) if undefined or idle else bare


def is_convex(problem: Scaled) -> bool:
    """Whether it is a semidefinite program in the beams' covariances, and has beams enough."""
    floors, streams = problem.floors, problem.streams
    if len(problem.requirements) > bool(floors) or problem.design or streams.decodings > 1:
        return False
    enough = floors is None or streams.sensing >= min(floors.wanted.shape[2], problem.shape[-1])
    return enough and problem.goal.objective.balanced and isinstance(problem.errors, Dual)


def appended(problem: Scaled, v: Tensor) -> Tensor:
    """Beams for the data alone, with sensing beams of 0."""
    return pad(v, (0, 0, 0, problem.streams.sensing))


def first_point(problem: Scaled, data: Point) -> Point:
    """From a start for the problem `without`."""
    problem = problem.starting_at(data.variables)
    v = probed(problem.fixed(), appended(problem, data.v))
    if problem.goal.objective.is_power and problem.streams.decodings == 1:
        v = controlled(problem.fixed(), v).v
    return problem.sending(v)


def completed(problem: Scaled, v: Tensor, *, everyone: bool) -> Tensor:
    """A given start, `revived`, and with a probe where it lacks a sensing beam or a requirement."""
    data, sensing = v.tensor_split([v.shape[2] - problem.streams.sensing], 2)
    if splitting.applies(bare := without(problem)):
        data = splitting.with_some_common(bare, data)
    v = into_budget(torch.cat([revived(bare, data, everyone=everyone), sensing], 2))
    new = probed(problem, v)
    lacking = ~sensing.any(-1).flatten(1).all(1)
    return choose(lacking | (_closeness(problem, choose(lacking, new, v)) < 1), new, v)


def outsiders(problem: Scaled, field: list[Point]) -> list[Point]:
    """Random starts for the problem `without`, each with a probe of its own."""
    found, batch = [], len(problem.h)
    for lanes, seeds in in_groups(problem, list(range(1, len(field) + 1))):
        point = joined([field[seed - 1] for seed in seeds])
        lanes = lanes.starting_at(point.variables)
        point = lanes.sending(probed(lanes.fixed(), appended(problem, point.v), seeds))
        rows = torch.arange(len(point.v), device=point.v.device).split(batch)
        found += [take(point, part) for part in rows]
    return found


def probed(problem: Scaled, v: Tensor, seeds: list[int] | None = None) -> Tensor:
    """Each of the `seeds` has an equal part of the rows. Odd ones add to the users' beams too."""
    seeds = seeds or [0]
    drawn = np.stack([np.random.default_rng(x).standard_normal((*v.shape[1:], 2)) for x in seeds])
    draws, odd = (torch.tensor(x, device=v.device) for x in (drawn, np.array(seeds) % 2 > 0))
    draws, odd = (x.repeat_interleave(len(v) // len(seeds), 0) for x in (draws, odd))
    streams, spent = problem.streams, power(v).amax(-1)
    of_users = streams.of_beams(problem.weights.sign()).view(v.shape[:3])
    carriers = of_users * spread(odd | (not streams.sensing), of_users)
    carriers[..., v.shape[2] - streams.sensing :] = 1
    probe = _leaning(problem, torch.view_as_complex(draws)) * carriers[..., None]

    least = FAINT * spent.where(spent > 0, FAINT)
    if not problem.goal.objective.isotropic:  # it may want the probe for its own sake
        least = least / FAINT
    steps = torch.linspace(0, 1, RUNGS if problem.requirements else 1).to(least)[:, None]
    levels = (least * (LOUDEST / least) ** steps).flatten()
    many, v, probe = repeated((problem, v, probe), len(steps))
    probe = normalised(many.streams.confined(_sparing(many, probe, levels)), 2)
    trials = many.limits.toward(into_budget(v + probe * spread(levels.sqrt(), probe)))
    trials = many.streams.confined(trials)
    scores = _closeness(many, trials).clamp(max=1).view(len(steps), -1).T
    return oracle.pick(trials.unflatten(0, (len(steps), -1)).transpose(0, 1), scores)


def _leaning(problem: Scaled, draws: Tensor) -> Tensor:
    """Gaussian beams, of which a BS with floors sends most toward those, more to the higher."""
    draws = normalised(draws, 2)
    if (floors := problem.floors) is None:
        return draws
    sizes = abs2(floors.rows).sum((-2, -1), keepdim=True)
    rows = (floors.rows * torch.where(sizes > 0, sizes**-0.75, 0)).flatten(2, 3)
    return normalised(draws @ rows.mT @ rows.conj(), 2) + FAINT**0.5 * draws


def _sparing(problem: Scaled, probe: Tensor, levels: Tensor) -> Tensor:
    """Turned away from the users, as regularised zero forcing at those `levels [B]` of power."""
    h = (
        normalised(problem.h)
        * (problem.weights > 0).repeat_interleave(problem.bounded.receive, -1)[:, None, :, None]
    )
    reach = abs2(problem.h).sum(-1, keepdim=True) * spread(levels, h)
    h = h * reach.clamp(max=1 / FAINT).sqrt().nan_to_num(0)
    matrix = h.mH @ h + torch.eye(h.shape[-1], device=h.device)
    return solved(matrix.nan_to_num(0), probe.mT).mT


def _closeness(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`: that of the worst requirement."""
    each = [x.closeness(problem.weights, v) for x in problem.required]
    return torch.stack([torch.full_like(problem.weights[:, 0], torch.inf), *each]).amin(0)
