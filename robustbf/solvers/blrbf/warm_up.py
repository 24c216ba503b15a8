"""From random beams, the steps first climb an easier sum-rate, which turns into the true one.

At high SNR a local method keeps the set of users that it serves first. So at first:

- The beams count as quieter than they are, which is the same as more noise. Cuts stay valid.
- Their level is that of all BSs together, so a BS that falls silent leaves its power to the rest.
  It is like that at high SNR, where the errors leak in proportion to all power.
- Weak users are worth more, so that none is dropped before the others have found their beams.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.batch import spread
from robustbf.base.layout import abs2, own_links, power
from robustbf.kernels.constants import SMALLEST
from robustbf.problem import Scaled

ITERATIONS = 120  # more gain little, and half as many lose up to 5%
FAIRNESS = 0.5  # a rate's first worth is its power to minus this; 1 would be proportional fairness
FLOOR = 0.1  # of the mean rate is added to each, or a user without any would take the whole step


@dataclass
class WarmUp:
    first: Tensor  # [B]: the factor on the beams that makes the users' mean SNR 0 dB
    left: Tensor  # [B]: the share of it that is still to come. It goes on falling below 0

    @classmethod
    def of(cls, problem: Scaled) -> "WarmUp":
        gains = abs2(own_links(problem.by_user(problem.h))).sum((-2, -1)).flatten(1)
        present = problem.weights > 0
        snr = (gains * present).sum(-1) / present.sum(-1).clamp(min=1)
        return cls(snr.clamp(min=1).rsqrt(), torch.ones_like(snr))

    def tick(self) -> None:
        self.left = self.left - 1 / ITERATIONS

    def heard(self, v: Tensor) -> Tensor:
        """The beams whose rates count."""
        level = power(v).mean(-1).clamp(min=SMALLEST).sqrt()
        return v * spread((self.first**self.left / level).clamp(max=1).where(self.left > 0, 1), v)

    def worth(self, rates: Tensor) -> Tensor:
        """`[B, U]`: a factor on the price of each of the `rates`."""
        relative = rates.clamp(min=0) / rates.mean(-1, keepdim=True).clamp(min=SMALLEST)
        return (relative + FLOOR) ** (-FAIRNESS * self.left.clamp(min=0)[:, None])
