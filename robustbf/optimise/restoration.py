"""From beams that nearly meet all constraints to the nearest that do, by Gauss-Newton steps.

No projection keeps a floor, and a penalty that is stiff enough to end on it stalls the climb. Near
an optimum this step costs just what the violations had gained, so the penalties can stay soft.
The same linearisation gives the multipliers of a climb that begins at an optimum.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from robustbf.base.batch import map_tensors, repeated, spread, take, write
from robustbf.base.layout import into_budget, power
from robustbf.base.linear import solved
from robustbf.kernels.constants import SMALLEST
from robustbf.optimise.metric import in_metric, wmmse_metric
from robustbf.optimise.slopes import Pricing, Slopes, Smoothed
from robustbf.problem import Scaled, oracle
from robustbf.problem.designs.scaled import spanned

NEAR = 0.2  # beams that miss by more are too far for linear steps
STEPS = 6  # each about squares the violation, but at a kink of the worst case
MARGIN = 2e-5  # by which the first step aims inside. Each next one doubles it
MOST_ROWS, AT_ONCE = 32, 8  # the tightest constraints, and how many gradients are held together
SMOOTHING = 1e-3  # of the rates' slopes, as in the middle stage of the ascent
BINDING = 3e-3  # a constraint that is this near to its bound
SWAPS = 6  # rounds that find which of those bind
RIDGE = 1e-9  # since two constraints may be the same


def restored(problem: Scaled, found: oracle.Verdict, where: Tensor) -> oracle.Verdict:
    """The verdict, but with such beams `where [B]` it nearly meets them and they are better."""
    rows = (where & (found.merit < 0) & (found.merit > -NEAR)).nonzero()[:, 0]
    if not len(rows):
        return found
    found = map_tensors(Tensor.clone, found)
    problem, v = take((problem, found.v), rows)
    for step in range(STEPS):
        v = into_budget(v + _step(problem, v, MARGIN * 2**step))
        new = oracle.judge(problem, v)
        ahead = (new.merit > found.merit[rows]).nonzero()[:, 0]
        write(found, rows[ahead], take(new, ahead))
        if not len(short := ((new.merit < 0) & (new.merit > -NEAR)).nonzero()[:, 0]):
            break
        problem, v, rows = take((problem, new.v, rows), short)
    return found


class Linearised(NamedTuple):
    """The R tightest constraints, and then the M budgets."""

    violation: Tensor  # [B, R + M], relative
    places: Tensor  # [B, R]: among the rows of all constraints
    moves: Tensor  # [B, R + M, ...]: their gradients times WMMSE's metric, as they can be sent
    gram: Tensor  # [B, R + M, R + M]: how each move changes each violation

    @classmethod
    def at(cls, problem: Scaled, v: Tensor, rates: Tensor) -> "Linearised":
        spent, (violation, units) = power(v).clamp(min=SMALLEST), _relative(problem, rates, v)
        violation, places = violation.topk(min(MOST_ROWS, violation.shape[1]))
        prices = one_hot(places, units.shape[1]) / units[:, None]
        each = [_gradients(problem, v, rates, part) for part in prices.split(AT_ONCE, 1)]
        own = torch.eye(v.shape[1], device=v.device)[..., None, None]
        slopes = torch.cat([*each, own * (2 * v / spent[..., None, None])[:, None]], 1)

        def sendable(x: Tensor) -> Tensor:
            return x if problem.span is None else spanned(x, problem.span[:, None])

        counted = problem.goal.wanted(problem.weights) & (rates > 0)
        metric = wmmse_metric(problem, v, rates, counted / rates.sum(-1, True).clamp(min=SMALLEST))
        slopes = sendable(slopes.nan_to_num(0, 0, 0))
        moves = sendable(torch.stack([in_metric(x, metric) for x in slopes.unbind(1)], 1))
        gram = (slopes.flatten(2).conj() @ moves.flatten(2).mT).real
        return cls(torch.cat([violation, spent.log()], 1), places, moves, gram)


def _step(problem: Scaled, v: Tensor, margin: float) -> Tensor:
    """The shortest one that keeps the linearised constraints and budgets."""
    violation, _, moves, gram = Linearised.at(problem, v, oracle.rates(problem, v))
    return -(moves * spread(_multipliers(gram, (violation + margin).clamp(min=-1)), moves)).sum(1)


def on_boundary(problem: Scaled, v: Tensor, rates: Tensor) -> Tensor:
    """`[B]`: whether some constraint binds and none is broken, as after a climb."""
    return _relative(problem, rates, v)[0].amax(1).abs() < BINDING


def balancing(problem: Scaled, v: Tensor, rates: Tensor, objective: Pricing) -> Tensor:
    """`[B, rows]`: the multipliers of the binding constraints that best cancel the `objective`."""
    violation, places, moves, gram = Linearised.at(problem, v, rates)
    gradient = Smoothed(_smoothing(problem, rates), objective).slopes(problem, v)[1]
    pull = (moves.flatten(2) @ gradient.flatten(1).conj()[..., None]).real[..., 0]
    binding = violation > -BINDING
    gram = gram * (binding[:, None] & binding[..., None])
    found = _multipliers(gram, pull.where(binding, -1))[:, : places.shape[1]]
    return torch.zeros_like(_relative(problem, rates, v)[0]).scatter(1, places, found)


def _smoothing(problem: Scaled, rates: Tensor) -> Tensor:
    return SMOOTHING * rates.where(problem.goal.targets > 0, 1).amin(-1)


def _relative(problem: Scaled, rates: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """`[B, rows]` each: the violations of all constraints in their units, and those units."""
    each, units = [], []
    for constraint in problem.constraints:
        violation, unit = constraint.violation(rates, v), constraint.units(v)
        units.append((torch.ones_like(violation) if unit is None else unit).flatten(1))
        each.append(violation.flatten(1) / units[-1])
    return torch.cat(each, 1), torch.cat(units, 1)


def _gradients(problem: Scaled, v: Tensor, rates: Tensor, prices: Tensor) -> Tensor:
    """`[B, R, ...]`: in the beams, of the violations at each of R sets of `prices [B, R, rows]`."""
    count = prices.shape[1]
    many, v = repeated((problem, v), count)

    def pricing(rates: Tensor, v: Tensor) -> Slopes:
        left, by_rates, by_beams = prices.transpose(0, 1).flatten(0, 1), 0 * rates, 0 * v
        for constraint in many.constraints:
            violation = constraint.violation(rates, v)
            own, left = left.tensor_split([violation[0].numel()], 1)
            slopes = constraint.slopes(rates, v, violation, own.reshape(violation.shape))
            by_rates, by_beams = by_rates + slopes[0], by_beams + slopes[1]
        return Slopes(rates[:, 0], by_rates, by_beams)

    gradient = Smoothed(_smoothing(problem, rates).repeat(count), pricing).slopes(many, v)[1]
    return gradient.unflatten(0, (count, -1)).transpose(0, 1)


def _multipliers(gram: Tensor, violation: Tensor) -> Tensor:
    """The x >= 0 for which `gram @ x >= violation`, with equality where x > 0."""
    sizes, binding = gram.diagonal(dim1=1, dim2=2).clamp(min=SMALLEST), violation > 0
    for _ in range(SWAPS):
        ridge = torch.where(binding, RIDGE * sizes, sizes).diag_embed()
        matrix = gram * (binding[:, None] & binding[..., None]) + ridge
        x = solved(matrix, (violation * binding)[..., None])[..., 0]
        binding = x * sizes + violation - (gram @ x[..., None])[..., 0] > 0
    return x.clamp(min=0).nan_to_num(0, 0)
