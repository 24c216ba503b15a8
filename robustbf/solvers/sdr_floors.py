"""What `sdr` takes from its conic solves where there are floors or sensing streams.

Its bound comes from the solver's dual point, which is checked. Floors may leave a matrix W a rank
above one. So user k gets `W h^H / sqrt(h W h^H)`, which keeps its signal on the channel h. The rest
of all W goes to the sensing streams, so the gains and all interference stay as they were. What
those streams cannot hold is added to the users' beams at random, in several draws.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import repeated
from robustbf.base.layout import into_budget, own_links
from robustbf.problem import Scaled, oracle
from robustbf.problem.own_code import random_beams
from robustbf.proofs.gap import MARGIN, no_bound
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Answer
from robustbf.proofs.relaxation.proof import Proof

DRAWS = 32  # of Gaussian randomisation
NEGLIGIBLE = 1e-4  # share of the power: less is what an inexact conic solve leaves


class Solves:
    """One for each realization. Threads may `add` theirs at once."""

    def __init__(self, problem: Scaled) -> None:
        (batch, cells, _, antennas), self.problem = problem.shape, problem
        self.matrices = problem.h.new_zeros(batch, cells, problem.users + 1, antennas, antennas)
        self.worst = problem.h.clone()  # the channels at which the dual point puts the errors
        self.bound = problem.eps.new_full((batch,), no_bound(problem.goal.objective.sign))

    def add(self, row: int, instance: Instance, level: float, answers: list[Answer]) -> bool:
        """The `answers` for that `Scaled.merit`. Returns whether they prove it out of reach."""
        objective, sinr = self.problem.goal.objective, np.expm1(instance.demands(level))
        with np.errstate(all="ignore"):  # what is not finite proves nothing
            proofs = [Proof.of(instance, answer) for answer in answers]
            if refuted := any(proof.refutes(sinr) for proof in proofs):
                self.bound[row] = level * (1 + MARGIN) if level > 0 else -objective.sign * math.inf
            elif objective.is_power:
                self.bound[row] = proofs[0].least_power(sinr) * (1 - MARGIN)
        self.matrices[row] = torch.from_numpy(answers[0].matrices)
        self.worst[row] = torch.from_numpy(proofs[0].means)
        return refuted

    def beams(self, repaired: Callable[[Scaled, Tensor], Tensor]) -> Tensor:
        """The best for the estimates and for the worst channels, before and after a repair."""
        found: list[Tensor] = []
        for h in (self.problem.h, self.worst):
            many, v = _candidates(self.problem, self.matrices, own_links(h))
            found += [v[: len(h)], *repaired(many, v).split(len(h))]
        return oracle.best_of(self.problem, found)


def _candidates(problem: Scaled, matrices: Tensor, channels: Tensor) -> tuple[Scaled, Tensor]:
    """The problem repeated for each draw, and its beams. `channels` are `[B, M, K, N]`."""
    along = (matrices[:, :, :-1] @ channels.conj()[..., None])[..., 0]
    signal = (channels * along).sum(-1, keepdim=True).real
    v = along * torch.where(signal > 0, signal.rsqrt(), 0)
    total = matrices.sum(2)
    values, vectors = torch.linalg.eigh((total - v.mT @ v.conj()).nan_to_num(0, 0, 0))
    rest = (vectors * values.clamp(min=0).sqrt()[..., None, :]).mT.flip(2)
    sensing, left = rest.tensor_split([problem.streams.sensing], 2)
    spare, spent = left.abs().square().sum((1, 2, 3)), total.diagonal(0, -2, -1).real.sum((1, 2))
    left = left * (spare > NEGLIGIBLE * spent).view(-1, 1, 1, 1)
    if not left.any():
        return problem, into_budget(torch.cat([v, sensing], 2))
    present = (problem.weights > 0).view(*v.shape[:3], 1)
    share = present * (left.shape[2] / present.sum(2, keepdim=True).clamp(min=1)).sqrt()
    draws = random_beams((DRAWS, 1, *v.shape[1:3], 1, left.shape[2]), v)[..., 0, :]
    data = (v + share * (draws @ left)).flatten(0, 1)
    beams = torch.cat([data, repeated(sensing, DRAWS)], 2)
    return repeated(problem, DRAWS), into_budget(beams)
