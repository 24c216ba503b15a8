"""The exact optimum for random errors and fixed prices on the limits, by its dual uplink.

A link's errors have a mean and a covariance, so its channel has the second moment `R = F^H F`.
With the price matrix P of its BS and the uplink powers y, user u gets

    v_u = the top generalised eigenvector of (R[u, own BS], P + sum_{j != u} y_j R[j, same BS])

and the powers take a Newton step. A few such rounds settle both. `kernels/uplink.py` is the
compiled twin of `_in_torch`.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import choose, spread
from robustbf.base.layout import abs2, members, normalised, own_links
from robustbf.base.linear import solved
from robustbf.kernels import build
from robustbf.kernels.constants import LEAST_NOISE, LONGEST_POWER_STEP, SMALLEST, UPLINK_ROUNDS
from robustbf.optimise.demands import Demands, power_step
from robustbf.problem import Scaled
from robustbf.uncertainty import Dual, adding

COMPILED_UP_TO = 16  # antennas; with more, torch's matrix products are the faster


@dataclass(frozen=True)
class DualPoint:
    """Errors and prices. Any choice of them gives a bound."""

    errors: Tensor  # [B, M, U, 1 + C, N]: the mean e, then a root of its covariance; of any length
    prices: Tensor  # [B, M, 1 + L]: of each BS's budget and of its other limits
    cost: Tensor  # [B, M]: of its power, where that is the objective

    def channels(self, problem: Scaled) -> Tensor:
        """F, like `errors`. Their mean square length is that of the radius."""
        errors = normalised(self.errors, 2) * problem.eps[..., None, None]
        channels = problem.bounded.shaped(errors)
        channels[..., 0, :] += problem.h
        return channels

    def matrix(self, problem: Scaled) -> Tensor:
        """P, `[B, M, N, N]`."""
        matrix = problem.limits.matrix(self.prices[..., 1:])
        matrix.diagonal(dim1=-2, dim2=-1).add_((self.prices[..., 0] + self.cost)[..., None])
        return matrix

    @property
    def total(self) -> Tensor:
        """`[B]`: what beams within the limits cost at most, and so the uplink's budget."""
        return self.prices.sum((1, 2)) + self.cost.sum(1)


@dataclass
class Uplink:
    y: Tensor  # [B, U]: the uplink powers
    v: Tensor  # [B, M, K J, N]: the downlink beams, with their powers
    level: Tensor  # [B]: as in `Level.log`
    short: Tensor  # [B]
    slope: Tensor  # [B]: as in `Level`
    gradient: Tensor  # like the errors: of `sum(y)` at a fixed level, in errors of unit length
    curvature: Tensor  # [B, M, U]: the size of its second derivative


def leak_matrices(moments: Tensor, channels: Tensor, y: Tensor) -> Tensor:
    """`[B, M, K, N, N]`: `sum_{j != u} y_j R_j`, from the own links' `moments` and all `channels`.

    The own term is left out and not subtracted, which would cancel at high SINR.
    """
    cells, users = moments.shape[1:3]
    others = 1 - members(cells, users, y)
    far = (channels * (y[:, None] * others).sqrt()[..., None, None]).flatten(2, 3)
    near = y.view(-1, cells, 1, users) * (1 - torch.eye(users, device=y.device))
    own = (near.to(moments.dtype) @ moments.flatten(3)).view(moments.shape)
    return own + (far.mH @ far)[:, :, None]


def is_compiled(problem: Scaled, sharpness: float) -> bool:
    small = problem.shape[-1] <= COMPILED_UP_TO
    return build.enabled(problem.h) and small and sharpness == math.inf


def balance(
    problem: Scaled,
    demands: Demands,
    point: DualPoint,
    y: Tensor,
    tolerance: float,
    sharpness: float = math.inf,
) -> Uplink:
    """From the uplink powers `y`, until none changes by more than the share `tolerance`.

    The top eigenvalue has a kink where it ties with the next. A finite `sharpness` p puts the
    p-norm of all eigenvalues in its place, and gives each user a beam along every eigenvector.
    """
    if not is_compiled(problem, sharpness):
        return _in_torch(problem, demands, point, y, tolerance, sharpness)
    from robustbf.kernels.uplink import KERNEL, Found, Given

    level = y.new_zeros(len(y))
    found = Uplink(
        y=y.clone(),
        v=problem.h.new_zeros(problem.shape),
        level=level,
        short=level > 0,
        slope=level.clone(),
        gradient=problem.h.new_zeros(point.errors.shape),
        curvature=problem.eps.new_zeros(problem.eps.shape),
    )
    links = problem.h, problem.eps, adding(Dual, problem.errors).matrices(problem.h)
    dual = point.errors, point.matrix(problem), point.total
    given = Given(*links, *dual, demands.weights, demands.floors)
    KERNEL(len(y), given, Found(**vars(found)), tolerance=float(tolerance))
    return found


def _filters(
    prices: Tensor, moments: Tensor | None, channels: Tensor, y: Tensor, count: int
) -> Tensor:
    """`[B, M, K J, N]`: each user's top `count` eigenvectors. Known channels have no `moments`.

    The own term of such a channel changes only the length of its filter, so a cell has one matrix.
    """
    own = own_links(channels)
    if moments is None:
        heard = channels[..., 0, :] * y.sqrt()[:, None, :, None]
        matrices = prices + heard.mH @ heard
    else:
        matrices = prices[:, :, None] + leak_matrices(moments, channels, y)
    matrices.diagonal(dim1=-2, dim2=-1).mul_(1 + LEAST_NOISE)
    if moments is None:
        return normalised(solved(matrices, own[..., 0, :].mH).mT)
    filters = solved(matrices, own.mH)
    top = torch.linalg.eigh((own @ filters).nan_to_num(0, 0, 0)).eigenvectors[..., -count:]
    return normalised((filters @ top).mT).flatten(2, 3)


def _in_torch(
    problem: Scaled,
    demands: Demands,
    point: DualPoint,
    y: Tensor,
    tolerance: float,
    sharpness: float,
) -> Uplink:
    channels, prices, total = point.channels(problem), point.matrix(problem), point.total
    own, eye = own_links(channels), torch.eye(y.shape[1], device=y.device)
    moments = own.mH @ own if own.shape[-2] > 1 else None
    running, kept = torch.ones_like(total, dtype=torch.bool), None
    count = 1 if sharpness == math.inf else min(own.shape[-2:])  # J beams for each user
    mine = eye[:, None]
    reach, before = torch.full_like(total, LONGEST_POWER_STEP), torch.zeros_like(y)
    for _ in range(UPLINK_ROUNDS):
        v = _filters(prices, moments, channels, y, count)
        # [B, U, J, user]: what each receive filter hears of each user.
        gains = abs2(channels.flatten(2, 3) @ v.mT).unflatten(2, (len(eye), -1)).sum(3)
        gains = gains.mT.reshape(len(y), len(eye), count, len(eye))
        signal, leaks = (gains * mine).sum(-1) + SMALLEST, gains * (1 - mine) * y[:, None, None]
        noise = (v.conj() * (v @ prices.mT)).real.sum(-1).view_as(signal)
        heard = noise + leaks.sum(-1) * (1 + LEAST_NOISE) + SMALLEST
        ratios = torch.where(noise > 0, signal / heard, SMALLEST).log()
        norm = min(sharpness, 1 / SMALLEST)
        shares = (norm * ratios).softmax(-1)
        sinr = y.log() + (norm * ratios).logsumexp(-1) / norm
        jacobian = eye - (leaks * (shares / heard)[..., None]).sum(2)
        step = power_step(demands, sinr, jacobian, (y / total[:, None])[:, None])
        power = (step.elasticity * y.sum(-1, keepdim=True))[..., None] * shares / heard
        v = v * power.clamp(min=0).sqrt().view(*v.shape[:3], 1)
        # As the filters adapt, full steps can swing for ever. So each turn halves the longest step.
        reach = torch.where((step.factors * before).sum(-1) < 0, reach / 2, reach)
        before, largest = step.factors, step.factors.abs().amax(-1)
        moved = y * (before * (reach / largest).clamp(max=1)[:, None]).exp()
        found = [moved, v, *step.level, heard / signal]
        kept = [choose(running, *pair) for pair in zip(found, kept or found, strict=True)]
        y, running = kept[0], running & (largest > tolerance)
        if not running.any():
            break
    assert kept is not None
    y, v, level, short, slope, needed = kept

    # [B, M, user, beam]: by how much the uplink's power grows with each mean gain.
    worth = y[:, None, None] * (1 - mine) - needed[..., None] * mine
    worth, met, eps = worth.reshape(*v.shape[:3], -1).mT, problem.bounded.stretched(v), problem.eps
    gradient = (channels @ v[:, :, None].mT * worth[:, :, :, None]) @ met.conj()
    curvature = 2 * eps.square() * (worth.abs() * abs2(met).sum(-1)).amax(-1)
    return Uplink(y, v, level, short, slope, gradient * spread(2 * eps, gradient), curvature)
