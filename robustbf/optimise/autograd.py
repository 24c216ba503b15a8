"""The smooth form of any objective f, with its slopes from autograd.

Solvers measure gains as shares, whatever the units. A logarithm would do that, but f may be
negative. So they climb `log(1 + (f - f0) / size)`, where f0 is the value at the first beams and

    size = sum_u rate_u df/drate_u + |v . df/dv|

there. For a mean of the rates the size is f0, which gives `log f`. Below f0 the form is linear.
"""

import torch
from torch import Tensor

from robustbf.base.batch import choose, spread
from robustbf.kernels.constants import TINY
from robustbf.optimise.slopes import Slopes
from robustbf.problem import Scaled


def objective_slopes(problem: Scaled, rates: Tensor, v: Tensor) -> Slopes:
    """Of the objective, signed so that more is better. The `rates` are in nats."""
    objective, raised = problem.goal.objective, rates.clamp(min=0) + TINY  # a logarithm is finite
    with torch.enable_grad():
        leaves = raised.requires_grad_(), v.detach().requires_grad_()
        value = objective.sign * problem.value(*leaves)
        prices, gradient = torch.autograd.grad(value.sum(), leaves, materialize_grads=True)
    objective.check_slopes(raised, prices)
    # The root of a power has no slope at 0, and a beam of 0 has nowhere to go.
    return Slopes(value.detach(), prices.clamp(min=0), torch.where(v == 0, 0, gradient))


def gauged(problem: Scaled, rates: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """f0 and one over the size, `[B]` each."""
    value, prices, gradient = objective_slopes(problem, rates, v)
    size = (prices * rates).sum(-1) + (v.conj() * gradient).real.sum((1, 2, 3)).abs()
    return value, torch.where(size > 0, 1 / size, 1)


def relative_slopes(
    problem: Scaled, rates: Tensor, v: Tensor, origin: Tensor, gauge: Tensor
) -> Slopes:
    """The smooth form; 0 where the `gauge` is."""
    value, prices, gradient = objective_slopes(problem, rates, v)
    gain = (value - origin) * gauge
    slope = gauge / (1 + gain.clamp(min=0))
    prices, gradient = (
        torch.where(rates > 0, prices * slope[:, None], 0),
        gradient * spread(slope, v),
    )
    found = torch.where(gain > 0, gain.log1p(), gain), prices, gradient
    return Slopes(*(choose(gauge > 0, x, x.new_zeros(())) for x in found))
