"""The literature's baseline for least power at an outage (Wang, So, Chang, Ma and Chi, 2014).

It relaxes each `v v^H` to a matrix W of any rank, and replaces each outage by a Bernstein
inequality, which is convex and cautious. docs/methods/baselines.md states the program.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.cores import usable_threads
from robustbf.base.layout import into_budget
from robustbf.base.refusals import InputError
from robustbf.optimise.method import LIMITS, Method, Settings, State, setting
from robustbf.optimise.status import Status
from robustbf.problem import Scaled, oracle
from robustbf.problem.objectives import MinPower
from robustbf.proofs.relaxation import cones
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import HEADROOM, MOST_PENALTY, PENALTY, too_large
from robustbf.solvers.sdr import TARGET_MARGIN, UNMET, repaired
from robustbf.uncertainty import Outage, adding


@dataclass(frozen=True)
class BernsteinSettings(Settings):
    time_limit: float = setting(600.0, strict=True)  # seconds for each realization


def least_power(instance: Instance, outage: NDArray, seconds: float) -> NDArray:
    """`[M, K, N]`: the top eigenvectors, or 0 where the program has no solution.

    Its variables are each W, each user's x and y, and a slack that makes every program feasible.
    """
    (cells, everyone, size), users = instance.h.shape, np.flatnonzero(instance.targets > 0)
    beams, count = np.zeros((everyone, size), complex), len(users)
    if not (count and abs(instance.frames).max() < Outage.largest_gain**0.5):
        return beams.reshape(cells, -1, size)
    basis, home = cones.hermitian_basis(size), instance.home[users]
    floors, entries = np.expm1(instance.targets * (1 + TARGET_MARGIN)), count * size * size
    gains = (abs(instance.frames[home, users]) ** 2).sum((1, 2)) + 1e-300
    level = min(1.0, HEADROOM * (floors[users] / gains).sum())  # the unit of power
    rows, slack = cones.Rows(entries + 2 * count + 1), entries + 2 * count
    rows.add(count + 1)[0][:, entries + count : -1] = np.eye(count + 1)

    def matrices(block: NDArray) -> NDArray:
        return block[:, :entries].reshape(len(block), count, -1)

    for n in np.unique(home):
        limits = np.concatenate([np.eye(size)[None], instance.q[n]])
        loads = level * np.einsum("cab,jba->cj", limits, basis).real
        (block, _), scale = rows.add(len(loads)), np.maximum(abs(loads).max(-1), 1) ** -0.5
        matrices(block)[:, home == n], block[:, -1] = -(loads * scale[:, None])[:, None], scale
    own_form, eye = cones.packed(basis).T, cones.packed(np.eye(size) + 0j)
    for i, u in enumerate(users):
        matrices(rows.add(len(own_form), matrix=True)[0])[:, i] = own_form
        x, y, rarity = entries + i, entries + count + i, -math.log(outage[u])
        noise, (margin, _) = floors[u] / (level * gains[i]), rows.add(1)
        margin[0, [x, y, slack, -1]] = -math.sqrt(2 * rarity), -rarity, noise, -noise
        norm, _ = rows.add(1 + len(set(home)) * size * (size + 2), norm=True)
        norm[0, x] = 1
        for n, part in zip(np.unique(home), np.split(norm[1:], len(set(home))), strict=True):
            frame = instance.frames[n, u]
            forms = frame @ basis @ frame.conj().T / gains[i]  # of [e, 1], for each entry of a W
            factors = np.where(users == u, 1, -floors[u])[:, None] * (home == n)[:, None]
            square, linear = forms[:, :-1, :-1], math.sqrt(2) * forms[:, :-1, -1]
            matrices(margin)[0] += factors * np.trace(forms, axis1=1, axis2=2).real
            terms = (square.real + square.imag).reshape(len(basis), -1), linear.real, linear.imag
            matrices(part)[:] = np.concatenate(terms, 1).T[:, None] * factors
            block, _ = rows.add(len(eye), matrix=True)
            matrices(block)[:], block[:, y] = cones.packed(square).T[:, None] * factors, eye

    costs, traces = np.zeros(slack + 1), np.trace(basis, axis1=1, axis2=2).real
    costs[:entries] = np.outer(instance.cost[home] / instance.cost.max(), traces).ravel()
    costs[slack] = min(PENALTY / level, MOST_PENALTY)
    matrix = np.concatenate(rows.blocks)
    found, _ = cones.conic_solve(costs, matrix, rows.cones, cones.PRECISE, seconds)
    values, vectors = np.linalg.eigh(np.tensordot(matrices(found[None])[0], basis, 1))
    beams[users] = vectors[..., -1] * np.sqrt(level * values[:, -1:].clip(0))
    return beams.reshape(cells, -1, size) * (found[slack] < UNMET)


class Bernstein(Method[BernsteinSettings, State]):
    settings_type = BernsteinSettings
    supports, needs = LIMITS | {MinPower.name, "min_rate", "error_shape"}, Outage
    keeps_best = False  # it has one iterate

    def check(self, problem: Scaled) -> None:
        cones.import_clarabel("solver 'bernstein'")
        if too_large(*problem.reduced()[0].h.shape[1:]):
            raise InputError(
                "solver 'bernstein' would need over 1 GB for one conic solve at this size; take "
                "ascent"
            )

    def init(self, problem: Scaled, start: Tensor | None) -> State:
        outage, links = adding(Outage, problem.errors).outage.cpu().numpy(), problem.stand_in()
        v, limit = problem.h.new_zeros(problem.shape), self.settings.time_limit
        seconds = problem.eps.new_zeros(len(v))

        def solve(i: int, left: float) -> None:
            v[i] = torch.from_numpy(least_power(Instance.of(links, i), outage[i], left))

        cones.solve_each(solve, seconds == 0, seconds, limit, usable_threads())
        # The eigenvectors of a W of higher rank may miss a target.
        v = into_budget(v)
        rows = ((oracle.judge(problem, v).merit < 0) & v.flatten(1).any(1)).nonzero()[:, 0]
        if len(rows):
            v[rows] = repaired(*take((problem, v), rows))
        state = State(v)
        state.finish(seconds >= limit, Status.TIME_LIMIT)
        state.finish(seconds < limit)
        return state
