"""First beams with floors, a user's constraints or sensing streams.

A start for the data alone gets a *probe*: random beams that lean toward the floors and spare the
users. A beam of 0 has no slope, so every sensing stream needs one. The probe is as faint as the
requirements allow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from robustbf.base.batch import choose, joined, repeated, spread, take
from robustbf.base.layout import abs2, into_budget, normalised, power
from robustbf.base.linear import solved
from robustbf.kernels.constants import LEAST_NOISE
from robustbf.optimise.metric import of_limits
from robustbf.optimise.race import in_groups
from robustbf.optimise.restoration import restored
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.objectives import Proportional
from robustbf.solvers.starts import splitting
from robustbf.solvers.starts.revival import revived
from robustbf.uncertainty import Dual

FAINT = 1e-2  # the probe's least power, as a share of the users'
RUNGS = 8  # of its power, from there to the `LOUDEST`
DEEP = 7.0  # nats: an SINR of 30 dB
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


def first_point(problem: Scaled, data: Point) -> tuple[Point, Tensor]:
    """From a start for the problem `without`. Also `[B]` where it needs a race, even if convex.

    Beside tight floors or deep nulls, one climb may lose a sensing beam that it later needs.
    """
    problem, quiet = problem.starting_at(data.variables), appended(problem, data.v)
    found = oracle.judge(problem.fixed(), probed(problem.fixed(), quiet))
    found = restored(problem.fixed(), found, found.merit < 0)
    jammed = (2 * found.rates < oracle.rates(problem.fixed(), quiet)).any(-1)
    return problem.sending(found.v), (found.merit < 0) | jammed | (found.rates.amax(-1) > DEEP)


def completed(problem: Scaled, v: Tensor, *, everyone: bool) -> Tensor:
    """A given start, `revived`, and with a probe where it lacks a sensing beam or a requirement."""
    data, sensing = v.tensor_split([v.shape[2] - problem.streams.sensing], 2)
    revive = splitting.completed if splitting.applies(bare := without(problem)) else revived
    v = into_budget(torch.cat([revive(bare, data, everyone=everyone), sensing], 2))
    new = probed(problem, v)
    lacking = ~sensing.any(-1).flatten(1).all(1)
    return choose(lacking | (_closeness(problem, choose(lacking, new, v)) < 1), new, v)


def favourites(problem: Scaled, v: Tensor) -> list[Tensor]:
    """Those of a race. A probe that cannot spare the users is better left to their own beams."""
    if not (problem.floors and (count := problem.streams.sensing)):
        return [v]
    return [v, torch.cat([v[:, :, :-count], FAINT * v[:, :, -count:]], 2)]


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


def probed(problem: Scaled, v: Tensor, seeds: Sequence[int] = (0,)) -> Tensor:
    """Beams `v` with the faintest probe that meets the requirements, or else comes closest.

    Weaker users' beams grow with the probe, or it would have to keep very deep nulls.
    """
    spent = power(v).amax(-1)
    least = spent.where(spent > 0, FAINT)
    if problem.goal.objective.isotropic:  # any other may want the probe for its own sake
        least = FAINT * least
    rungs = least.new_tensor(np.linspace(0, 1, RUNGS if problem.requirements else 1))[:, None]
    levels = (least * (LOUDEST / least) ** rungs).flatten()
    many, v, spent, probe = repeated((problem, v, spent, _probe(problem, seeds)), len(rungs))
    probe = normalised(many.streams.confined(_sparing(many, probe, levels)), 2)
    growth = (levels.clamp(max=1) / spent).nan_to_num(1, 1).clamp(min=1)
    v = into_budget(v * spread(growth.sqrt(), v) + probe * spread(levels.sqrt(), v))
    trials = many.streams.confined(many.limits.toward(v))
    scores = _closeness(many, trials).clamp(max=1).view(len(rungs), -1).T
    return oracle.pick(trials.unflatten(0, (len(rungs), -1)).transpose(0, 1), scores)


def _probe(problem: Scaled, seeds: Sequence[int]) -> Tensor:
    """Each of the `seeds` has an equal part of the rows. Odd ones add to the users' beams too."""
    (batch, *shape), streams = problem.shape, problem.streams
    drawn = np.stack([np.random.default_rng(seed).standard_normal((*shape, 2)) for seed in seeds])
    to_users = np.array([seed % 2 or not streams.sensing for seed in seeds], float)
    draws, users = (
        problem.eps.new_tensor(x).repeat_interleave(batch // len(seeds), 0)
        for x in (drawn, to_users)
    )
    carriers = streams.of_beams(problem.weights.sign() * users[:, None]).view(batch, *shape[:2])
    carriers[..., shape[1] - streams.sensing :] = 1
    return _leaning(problem, torch.view_as_complex(draws)) * carriers[..., None]


def _leaning(problem: Scaled, draws: Tensor) -> Tensor:
    """Gaussian beams, of which a BS with floors sends most toward those, more to the higher."""
    draws = normalised(draws, 2)
    if (floors := problem.floors) is None:
        return draws
    sizes = abs2(floors.rows).sum((-2, -1), keepdim=True)
    rows = (floors.rows * torch.where(sizes > 0, sizes**-0.75, 0)).flatten(2, 3)
    return normalised(draws @ rows.mT @ rows.conj(), 2) + FAINT**0.5 * draws


def _sparing(problem: Scaled, probe: Tensor, levels: Tensor) -> Tensor:
    """Turned away from the users and the limits, as by WMMSE at those `levels [B]` of power."""
    present = (problem.weights > 0).repeat_interleave(problem.bounded.receive, -1)
    h, levels = problem.h * present[:, None, :, None], levels.view(-1, 1, 1, 1).clamp(max=1)
    leak = problem.mean_square_error().repeat_interleave(problem.bounded.receive, -1)[..., None]
    h = h * (levels / (1 + levels * leak)).sqrt()
    matrix = h.mH @ h + of_limits(problem, levels.view(-1, 1).expand(-1, h.shape[1]))
    diagonal = matrix.diagonal(dim1=-2, dim2=-1)
    diagonal += (LEAST_NOISE * diagonal.real.sum(-1, keepdim=True)).clamp(min=1)
    return solved(matrix.nan_to_num(0), probe.mT).mT


def _closeness(problem: Scaled, v: Tensor) -> Tensor:
    """`[B]`: that of the worst requirement."""
    each = [x.closeness(problem.weights, v) for x in problem.required]
    return torch.stack([torch.full_like(problem.weights[:, 0], torch.inf), *each]).amin(0)
