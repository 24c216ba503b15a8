"""Algorithm 1 of Chen, Xiong and Yang (2024) as printed, for checking the paper.

The paper gives no step sizes, so units are ours to choose: each BS has power 1, each error is
measured in units of its eps, and each cut has unit length. None of these changes a feasible set.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.layout import abs2, into_budget, power
from robustbf.optimise.cuts import Slots
from robustbf.optimise.method import Iterative, Method, State, setting
from robustbf.problem import Scaled
from robustbf.solvers.starts.random import gaussian_beams
from robustbf.uncertainty import Dual
from robustbf.uncertainty.receivers import sinr, weighted_sum


@dataclass(frozen=True)
class PaperSettings(Iterative):
    max_iterations: int = setting(3000)
    score_every: int = setting(20, least=1)
    k_pre: int = setting(2, least=1)  # iterations between updates of the cuts
    max_cuts: int = setting(32, least=1, most=10_000)
    step_v: float = setting(0.0005, strict=True)
    step_delta: float = setting(0.02, strict=True)
    step_lambda: float = setting(1.0, strict=True)
    lower_steps: int = setting(1, least=1, most=1000)  # the paper's K
    lower_step: float = setting(0.3, strict=True)  # for the errors, slacks and multipliers
    penalty: float = setting(2.0, strict=True)  # the paper's rho
    residual_limit: float = setting(1e-3)  # the paper's varepsilon
    tolerance: float = setting(1e-6)  # on the length of a primal step
    seed: int = setting(0, most=2**63 - 1)  # of the random start


@dataclass
class PaperState(State):
    x: Tensor  # [B, D]: V and Delta as one real vector; V may be over the budget
    planes: Tensor  # [B, J, D]: the cuts are planes @ x + offsets <= 0
    offsets: Tensor  # [B, J]
    slots: Slots  # [B, J]
    phi: Tensor  # [B, M, U, N]: the lower level's errors, where its next round starts
    slack: Tensor  # [B, M, U]
    mu: Tensor  # [B, M, U]: the lower level's multipliers


def split(problem: Scaled, x: Tensor) -> tuple[Tensor, Tensor]:
    """V and Delta."""
    entries = torch.view_as_complex(x.view(len(x), -1, 2))
    size = problem.h[0].numel()
    return entries[:, :-size].view(problem.shape), entries[:, -size:].view(problem.h.shape)


def objective(problem: Scaled, v: Tensor, delta: Tensor) -> Tensor:
    """`[B]`: f(V, Delta) in bits, with the largest weight taken as 1."""
    weights = problem.relative_weights()
    return weighted_sum(weights, sinr(problem.h + delta * problem.eps[..., None], v).log1p())


class PaperBLRBF(Method[PaperSettings, PaperState]):
    settings_type = PaperSettings
    needs = Dual
    keeps_best = False

    def channel_copies(self, cells: int) -> int:
        return 24 + 6 * self.settings.max_cuts + 20 * self.settings.lower_steps

    def init(self, problem: Scaled, start: Tensor | None) -> PaperState:
        batch, size = len(problem.h), self.settings.max_cuts
        if start is None or self.from_random:
            start = gaussian_beams(problem, int(self.settings.seed))
        delta, zeros = torch.zeros_like(problem.h), torch.zeros_like(problem.eps)
        x = torch.view_as_real(torch.cat([start.flatten(1), delta.flatten(1)], 1)).flatten(1)
        planes, offsets = x.new_zeros(batch, size, x.shape[1]), x.new_zeros(batch, size)
        slots = Slots.empty(x, batch, size)
        return PaperState(start, x, planes, offsets, slots, delta, zeros + 1, zeros)

    @torch.enable_grad()
    def step(self, problem: Scaled, state: PaperState, iteration: int) -> None:
        settings, slots = self.settings, state.slots
        x = state.x.detach().requires_grad_()
        cuts = (state.planes * x[:, None]).sum(-1) + state.offsets
        lagrangian = (slots.multipliers * cuts).sum(-1) - objective(problem, *split(problem, x))
        (move,) = torch.autograd.grad(lagrangian.sum(), x)
        move_v, move_delta = split(problem, move)
        move_v *= settings.step_v
        move_delta *= settings.step_delta
        state.x = state.x - move
        slots.set_multipliers((slots.multipliers + settings.step_lambda * cuts.detach()).relu())

        if (iteration - 1) % settings.k_pre == 0:
            slots.drop()
            x = state.x.detach().requires_grad_()
            v, delta = split(problem, x)
            residual = abs2(delta - self._lower_level(problem, state, v)).sum((1, 2, 3))
            for spent in power(v).unbind(1):
                self._cut(state, x, spent - 1)
            self._cut(state, x, residual - settings.residual_limit)

        state.v = into_budget(split(problem, state.x)[0])
        state.finish(move.norm(dim=-1) < settings.tolerance)

    def _lower_level(self, problem: Scaled, state: PaperState, v: Tensor) -> Tensor:
        """phi(V) by gradient steps on the augmented Lagrangian, differentiable in `v`.

        The paper expands f to first order around the current V, which changes neither phi nor
        its derivative at that V.
        """
        size = self.settings.lower_step
        phi, slack, mu = (x.detach().requires_grad_() for x in (state.phi, state.slack, state.mu))
        for _ in range(self.settings.lower_steps):
            excess = (abs2(phi).sum(-1) + 1e-12).sqrt() + slack.square() - 1
            penalty = excess * (mu + self.settings.penalty / 2 * excess)
            augmented = objective(problem, v, phi).sum() + penalty.sum()
            by_phi, by_slack = torch.autograd.grad(augmented, (phi, slack), create_graph=True)
            phi, slack, mu = phi - size * by_phi, slack - size * by_slack, mu + size * excess
        state.phi, state.slack, state.mu = phi.detach(), slack.detach(), mu.detach()
        return phi

    @staticmethod
    def _cut(state: PaperState, x: Tensor, violation: Tensor) -> None:
        """Where `violation [B] > 0`, add its tangent plane at `x` as a cut."""
        (slope,) = torch.autograd.grad(violation.sum(), x, retain_graph=True)
        length, violation = slope.norm(dim=-1), violation.detach()
        needed, slot = (violation > 0) & (length > 0), state.slots.weakest()
        state.slots.claim(slot, needed)
        where = needed.nonzero()[:, 0], slot[needed, 0]
        state.planes[where] = (slope / length[:, None])[needed]
        state.offsets[where] = ((violation - (slope * state.x).sum(-1)) / length)[needed]

    def metrics(self, problem: Scaled, state: PaperState) -> dict[str, Tensor]:
        v, delta = split(problem, state.x)
        return {
            "own_objective": objective(problem, v, delta) * problem.weights.amax(-1),
            "peak_power": power(v).amax(-1),
            "active_cuts": state.slots.active.sum(-1),
            "lower_level_residual": abs2(delta - state.phi).sum((1, 2, 3)),
        }
