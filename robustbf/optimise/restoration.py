"""From beams that nearly meet all constraints to the nearest that do, by Gauss-Newton steps.

No projection keeps a floor, and a penalty that is stiff enough to end on it stalls the climb. Near
an optimum this step costs just what the violations had gained, so the penalties can stay soft.
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from robustbf.base.batch import map_tensors, repeated, spread, take, write
from robustbf.base.layout import into_budget, power
from robustbf.base.linear import solved
from robustbf.kernels.constants import SMALLEST
from robustbf.optimise.metric import in_metric, wmmse_metric
from robustbf.optimise.slopes import Slopes, Smoothed
from robustbf.problem import Scaled, oracle
from robustbf.problem.designs.scaled import spanned

NEAR = 0.2  # beams that miss by more are too far for linear steps
STEPS = 6  # each about squares the violation, but at a kink of the worst case
MARGIN = 2e-5  # by which the first step aims inside. Each next one doubles it
MOST_ROWS, AT_ONCE = 32, 8  # the tightest constraints, and how many gradients are held together
SMOOTHING = 1e-3  # of the rates' slopes, as in the middle stage of the ascent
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


def _step(problem: Scaled, v: Tensor, margin: float) -> Tensor:
    """The shortest step in WMMSE's metric that keeps the linearised constraints and budgets."""
    rates, spent = oracle.rates(problem, v), power(v).clamp(min=SMALLEST)
    violation, rows = _tightest(problem, rates, v)
    own = torch.eye(v.shape[1], device=v.device)[..., None, None]
    budgets = own * (2 * v / spent[..., None, None])[:, None]
    slopes = torch.cat(
        [*(_gradients(problem, v, rates, x) for x in rows.split(AT_ONCE, 1)), budgets], 1
    )
    violation = (torch.cat([violation, spent.log()], 1) + margin).clamp(min=-1)

    def sendable(x: Tensor) -> Tensor:
        return x if problem.span is None else spanned(x, problem.span[:, None])

    counted = problem.goal.wanted(problem.weights) & (rates > 0)
    metric = wmmse_metric(problem, v, rates, counted / rates.sum(-1, True).clamp(min=SMALLEST))
    slopes = sendable(slopes.nan_to_num(0, 0, 0))
    moves = sendable(torch.stack([in_metric(x, metric) for x in slopes.unbind(1)], 1))
    gram = (slopes.flatten(2).conj() @ moves.flatten(2).mT).real
    return -(moves * spread(_multipliers(gram, violation), moves)).sum(1)


def _tightest(problem: Scaled, rates: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """The R largest relative violations, and `[B, R, rows]` the prices that pick each out."""
    each, units = [], []
    for constraint in problem.constraints:
        violation, unit = constraint.violation(rates, v), constraint.units(v)
        units.append((torch.ones_like(violation) if unit is None else unit).flatten(1))
        each.append(violation.flatten(1) / units[-1])
    unit = torch.cat(units, 1)
    violation, places = torch.cat(each, 1).topk(min(MOST_ROWS, unit.shape[1]))
    return violation, one_hot(places, unit.shape[1]) / unit[:, None]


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

    mu = SMOOTHING * rates.where(problem.goal.targets > 0, 1).amin(-1).repeat(count)
    gradient = Smoothed(mu, pricing).slopes(many, v)[1]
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
