"""From any dual point to an inequality that all beams obey. This arithmetic is the proof.

The dual of a link's LMI, once it is put in its cone, is a distribution of errors in the ball. What
holds for every error holds in the mean. So beams whose SINRs are `x >= a` obey, for any `y >= 0`,

    y @ x  <=  sum_u y_u (mean signal - a_u mean interference)  <=  gains @ power + offset

where `gains` are largest eigenvalues, and `power <= 1` is what each BS spends. A floor on a gain
enters as a limit with a negative price. A sensing beam adds no more than a user's would, since it
has the same interference and no signal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustbf.base.rounding import ROUNDING
from robustbf.proofs.relaxation.instance import Instance
from robustbf.proofs.relaxation.program import Answer


def _hermitian(x: NDArray) -> NDArray:
    return x.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Proof:
    instance: Instance
    y: NDArray  # [U]
    covariances: NDArray  # [M, U, N, N]: the mean of (h + error)^H (h + error)
    means: NDArray  # [M, U, N]: that of h + error
    load_prices: NDArray  # [M, C]
    gain_prices: NDArray  # [M, L]

    @classmethod
    def of(cls, instance: Instance, answer: Answer) -> "Proof":
        moments = np.nan_to_num(answer.moments, posinf=0, neginf=0).clip(-1e100, 1e100)
        values, vectors = np.linalg.eigh(moments)
        roots = vectors * np.sqrt(values.clip(0))[..., None, :]  # moments = roots roots^H
        mass = (abs(roots[..., -1, :]) ** 2).sum(-1)
        spent = (abs(roots[..., :-1, :]) ** 2).sum((-2, -1))
        roots[..., :-1, :] /= np.sqrt(np.maximum(np.maximum(mass, spent), 1e-200))[..., None, None]
        roots[..., -1, :] /= np.sqrt(np.maximum(mass, 1e-200))[..., None]
        roots[mass <= 1e-200] = np.diag(np.arange(moments.shape[-1]) == moments.shape[-1] - 1)
        factors = _hermitian(instance.frames) @ roots
        y = mass[instance.home, np.arange(len(instance.home))]
        prices = answer.load_prices, answer.gain_prices
        sound = (np.nan_to_num(x, posinf=0).clip(0, 1e100) for x in prices)
        means = (roots[..., -1:, :] @ _hermitian(factors))[..., 0, :]
        return cls(instance, y, factors @ _hermitian(factors), means, *sound)

    def mean_rates(self, v: NDArray) -> NDArray:
        """`[U]`: the rates of beams `[M, K, N]` under these errors. No worst case is better."""
        heard = np.einsum("mka,muab,mkb->umk", v.conj(), self.covariances, v).real
        heard = heard.reshape(len(self.y), -1)
        return np.log1p(heard.diagonal() / (1 + heard.sum(1) - heard.diagonal()))

    def gains(self, floors: NDArray) -> NDArray:
        """`[..., M]` for the SINR floors `[..., U]`."""
        instance, everyone = self.instance, np.arange(len(self.y))
        harm, home = self.y * floors, instance.home
        limits = np.einsum("mc,mcab->mab", self.load_prices, instance.q)
        total = np.tensordot(harm, self.covariances, (-1, 1)) + limits
        own = (self.y + harm)[..., None, None] * self.covariances[home, everyone]
        own = own + np.einsum("mc,mcab->mab", self.gain_prices, instance.gain_q)[home]
        size = np.trace(own, axis1=-2, axis2=-1).real
        size = size + np.trace(total, axis1=-2, axis2=-1).real[..., home]
        top = np.linalg.eigvalsh(own - total[..., home, :, :])[..., -1] + ROUNDING * size
        return top.reshape(*floors.shape[:-1], len(instance.h), -1).max(-1).clip(0)

    def room(self, floors: NDArray) -> NDArray:
        """`[...]`: no beams with SINRs `x >= floors` have `y @ x` above it."""
        return (self.gains(floors).sum(-1) + self.load_prices.sum()) * (1 + ROUNDING)

    def _asked(self, floors: NDArray) -> float:
        """What the SINRs and the gains are worth."""
        return self.y @ floors + (self.gain_prices * self.instance.gain_levels).sum()

    def refutes(self, floors: NDArray) -> bool:
        """Whether it proves that no beams reach these SINRs."""
        return bool(self.room(floors) < self._asked(floors) * (1 - ROUNDING))

    def least_power(self, floors: NDArray) -> float:
        """No beams reach these SINRs for a smaller `cost @ power`."""
        gains, cost = self.gains(floors), self.instance.cost
        needed = self._asked(floors) * (1 - ROUNDING) - self.load_prices.sum() * (1 + ROUNDING)
        scales = (cost[gains > 0] / gains[gains > 0])[:, None]  # of y; the best is one of these
        found = scales[:, 0] * needed - (scales * gains * (1 + ROUNDING) - cost).clip(0).sum(-1)
        return float(np.nan_to_num(found, posinf=0).max(initial=0))
