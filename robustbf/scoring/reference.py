"""The worst case of a batch in plain torch: the reference, and the path for other devices."""

import torch
from torch import Tensor

from robustbf.problem import Scaled, own_links
from robustbf.scoring.links import ServingLink, cross_link, spectrum
from robustbf.scoring.rates import abs2


class Dual:
    """Every link of a batch in its BS's eigenbasis, with the cross links solved."""

    def __init__(self, problem: Scaled, v: Tensor, mu: Tensor, nu: Tensor) -> None:
        batch, cells, users, _ = v.shape
        self.problem, self.v = problem, v
        s, self.z = spectrum(v)
        s, eps, gains = s[:, :, None], problem.eps[..., None], problem.h @ v.mT
        self.mu = mu.view(-1, 1, 1, 1)
        interference, self.level, self.cross_direction = cross_link(s, gains @ self.z, eps, self.mu)
        other_cell = ~torch.eye(cells, dtype=torch.bool, device=v.device)
        self.is_cross = other_cell.repeat_interleave(users, 1)[..., None]  # [M, U, 1]
        own, own_eps = own_links(gains), own_links(eps)
        self.serving = ServingLink(
            s=s,
            z=self.z,
            signal=own.diagonal(dim1=-2, dim2=-1)[..., None],
            rest=(own * (1 - torch.eye(users, device=v.device))) @ self.z,
            silent=abs2(v).sum(-1, keepdim=True) == 0,
            c=1 + torch.where(self.is_cross, interference, 0).sum(1).view(batch, cells, users, 1),
            eps=own_eps,
            nu=nu.view(-1, 1, 1, 1),
        )

    @classmethod
    def unsmoothed(cls, problem: Scaled, v: Tensor) -> "Dual":
        zero = problem.eps.new_zeros(len(v))
        return cls(problem, v, zero, zero)


def worst(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """Worst-case rates `[B, U]` in nats, and errors `[B, M, U, N]` that attain them."""
    dual = Dual.unsmoothed(problem, v)
    link = dual.serving
    t = link.multiplier()
    point = link.at(t)
    rates = torch.where(link.nulled, 0, -point.mse.log()).flatten(1)

    direction = dual.cross_direction
    own_links(direction).copy_(torch.where(t > 0, link.error_direction(t, point), 0))
    delta = direction @ (dual.z.mT @ v).conj()
    length = abs2(delta).sum(-1, keepdim=True).sqrt()
    delta *= torch.where(length > 0, problem.eps[..., None] / length, 0)
    size = abs2(v).sum(-1, keepdim=True)
    nulling = torch.where(
        link.nulled & ~link.silent & ~link.exact, -link.signal * v.conj() / size, 0
    )
    own_links(delta).add_(nulling)
    return rates, delta


def smoothed(problem: Scaled, v: Tensor, mu: Tensor, nu: Tensor) -> tuple[Tensor, Tensor]:
    """Smoothed rates `[B, U]` in nats, and the gradient of their weighted sum.

    The multipliers are found without autograd, and the formulas differentiated with them fixed.
    """
    batch, cells, users, _ = v.shape
    dual = Dual(problem, v, mu, nu)
    link = dual.serving
    t = link.multiplier()
    eye = torch.eye(users, dtype=v.dtype, device=v.device)
    with torch.enable_grad():
        v = v.detach().requires_grad_()
        gains, gram = problem.h @ v.mT, (v.conj() @ v.mT)[:, :, None]
        eps2, level = problem.eps[..., None].square(), dual.level
        boost = torch.linalg.inv_ex(eye - gram / level[..., None]).inverse  # l (l I - G)^-1
        interference = ((gains[..., None, :] @ boost)[..., 0, :] * gains.conj()).real
        interference = interference + dual.mu * eps2 * (boost * gram.mT).real.sum(-1)
        interference = interference.sum(-1, keepdim=True) + level.nan_to_num(posinf=0) * eps2
        c = 1 + torch.where(dual.is_cross, interference, 0).sum(1).view(batch, cells, users, 1)
        beta = c + torch.where(t > 0, link.eps.square() / t, 0)
        g = own_links(gains)
        a = eye - t[..., None] * gram + (g.conj() / beta)[..., None] * g[..., None, :]
        mse = (torch.linalg.inv_ex(a).inverse.diagonal(dim1=-2, dim2=-1) * eye).real.sum(-1)
        barrier = torch.where(t > 0, link.nu, 0)[..., 0] * torch.linalg.slogdet(a).logabsdet
        rates = torch.where(link.nulled[..., 0], 0, barrier - mse.log()).flatten(1)
        (gradient,) = torch.autograd.grad((problem.weights * rates).sum(), v)
    return rates.detach(), gradient


def mse_bound(problem: Scaled, v: Tensor) -> tuple[Tensor, Tensor]:
    """`[B, U]` each: the least worst-case MSE of a fixed equaliser, and that equaliser.

    This is what the SDP baseline minimises. `-log(mse)` never exceeds the worst-case rate.
    """
    link = Dual.unsmoothed(problem, v).serving
    point = link.at(link.multiplier(before_pole=True))
    mse = torch.where(link.nulled, 1, point.mse).clamp(max=1)
    return mse.flatten(1), torch.where(link.nulled, 0, point.u.conj()).flatten(1)
