"""Quasi-Newton ascent on the smoothed exact worst case: the fast way to a local optimum.

The worst case has kinks at the optimum, where plain L-BFGS stalls. So it is smoothed, and the
smoothing falls in stages. An iteration is one evaluation of the value and the gradient: each
realization accepts its trial point or backtracks, on its own.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.problem import Scaled
from robustbf.scoring import oracle
from robustbf.scoring.rates import power
from robustbf.solvers.batch import choose
from robustbf.solvers.lbfgs import Memory, dot
from robustbf.solvers.method import Iterative, Method, State, setting
from robustbf.solvers.start import robust_start

SUFFICIENT_INCREASE = 1e-4
FIRST_STEP = 0.01


@dataclass(frozen=True)
class AscentSettings(Iterative):
    max_iterations: int = setting(400)
    score_every: int = setting(10, least=1)
    smoothing: float = setting(1e-2, strict=True)  # of the first stage; each next has a tenth
    stages: int = setting(3, least=1)
    stage_iterations: int = setting(100, least=1)  # the most that a stage may take
    tolerance: float = setting(1e-6)  # a stage ends when the relative gain per step is below it
    memory: int = setting(10, least=1, most=1000)  # L-BFGS pairs


@dataclass
class AscentState(State):
    x: Tensor  # [B, M, 2KN + 1]: each BS's beams and a slack, which V = beams / |x| keeps in budget
    value: Tensor  # [B]: the smoothed rate at x; -inf until it is known for this stage
    gradient: Tensor  # like x
    direction: Tensor  # like x
    length: Tensor  # [B]: of the next trial step, as a fraction of `direction`
    gain: Tensor  # [B]: running mean of the relative gain per step
    stage: Tensor  # [B]
    spent: Tensor  # [B]: iterations in this stage
    memory: Memory


def beams(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    parts = x[..., :-1] / x.norm(dim=-1, keepdim=True)
    return torch.view_as_complex(parts.reshape(*shape, 2))


def evaluate(problem: Scaled, x: Tensor, mu: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The beams of `x`, their smoothed rate, and its gradient in `x`."""
    v = beams(x, problem.shape)
    value, by_v = oracle.smoothed(problem, v, mu)
    gradient = torch.nn.functional.pad(torch.view_as_real(by_v.resolve_conj()).flatten(2), (0, 1))
    length = x.norm(dim=-1, keepdim=True)
    radial = (gradient * x).sum(-1, keepdim=True) / length.square()
    return v, value, (gradient - radial * x) / length


class Ascent(Method[AscentSettings, AscentState]):
    settings_type = AscentSettings

    def channel_copies(self, cells: int) -> int:
        return 24 + 5 * self.settings.memory // cells

    def init(self, problem: Scaled, start: Tensor | None) -> AscentState:
        v = robust_start(problem) if start is None else start
        # A slack of exactly 0 has no gradient, and full power is not always best.
        slack = (1 - power(v)).clamp(min=1e-2).sqrt()
        x = torch.cat([torch.view_as_real(v).flatten(2), slack[..., None]], -1)
        one, count = x.new_ones(len(x)), x.new_zeros(len(x), dtype=torch.long)
        zero, memory = torch.zeros_like(x), Memory.empty(x, self.settings.memory)
        return AscentState(v, x, -torch.inf * one, zero, zero, one, one, count, count, memory)

    def step(self, problem: Scaled, state: AscentState, iteration: int) -> None:
        settings, fresh = self.settings, state.value.isinf()
        move = state.length[:, None, None] * state.direction
        mu = settings.smoothing * 0.1 ** state.stage.double()
        v, value, gradient = evaluate(problem, state.x + move, mu)

        promised, gained = dot(state.gradient, move), value - state.value
        accepted = (gained >= SUFFICIENT_INCREASE * promised) & dot(gradient, gradient).isfinite()
        state.memory.add(move, state.gradient - gradient, accepted & ~fresh)
        state.v, state.x = choose(accepted, v, state.v), choose(accepted, state.x + move, state.x)
        state.value = torch.where(accepted, value, state.value)
        state.gradient = choose(accepted, gradient, state.gradient)
        state.direction = state.memory.direction(state.gradient, FIRST_STEP)
        # After a refusal, go to the top of the parabola through what is known.
        shrink = (0.5 * promised / (promised - gained)).nan_to_num(0.1).clamp(0.1, 0.5)
        state.length = torch.where(accepted, 1.0, state.length * shrink)

        relative = gained / value.abs().clamp(min=1e-300)
        mean = torch.where(state.gain == 1, relative, 0.7 * state.gain + 0.3 * relative)
        state.gain = torch.where(accepted & ~fresh, mean, state.gain)
        state.spent = state.spent + 1
        stalled = (state.gain < settings.tolerance) & (state.spent > 10) | (state.length < 1e-8)
        ended = stalled | (state.spent >= settings.stage_iterations)
        state.stage = state.stage + ended
        state.finish(state.stage == settings.stages)
        state.value = torch.where(ended, -torch.inf, state.value)
        state.length = torch.where(ended, 0.0, state.length)  # evaluate x under the new smoothing
        state.gain = torch.where(ended, 1.0, state.gain)
        state.spent = torch.where(ended, 0, state.spent)

    def metrics(self, problem: Scaled, state: AscentState) -> dict[str, Tensor]:
        return {"stage": state.stage}
