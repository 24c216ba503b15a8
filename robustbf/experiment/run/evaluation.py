"""How beams fare beyond their guarantee: under Gaussian errors, and on the true channels."""

from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.api.own_function import BUDGET_SLACK
from robustbf.api.simulation import estimates, quantile, simulations
from robustbf.api.solution import Solution
from robustbf.experiment.config.schema import JobConfig
from robustbf.experiment.run.job import Job
from robustbf.problem import Problem

NO_RATE = 1e-9  # bit/s/Hz: a shortfall below this is rounding, as for a user that is switched off


class Evaluation(NamedTuple):
    """None of it is a guarantee."""

    columns: dict[str, Tensor]  # of `results.csv`, each [B]
    mc_rates: Tensor | None  # [B, M, K]: each user's `outage` quantile


def evaluate(job: Job, problem: Problem, solution: Solution) -> Evaluation:
    config, variance, found, mc_rates = job.config, job.study.variance, dict[str, Tensor](), None
    if variance is not None:
        found |= estimates(problem, solution.v, variance, config.outage, config.draws, config.seed)
        outages, mc_rates = _outages(problem, solution, variance, config)
        found |= outages
    if job.study.true_h is not None:
        rates, found["true_value"] = on_channels(problem, job.study.true_h, solution.v)
        if problem.targets().any():
            found["true_feasible"] = (~problem.misses(rates, BUDGET_SLACK)).long()
    return Evaluation(found, mc_rates)


def on_channels(problem: Problem, h: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """The rates `[B, M, K]` and the objective `[B]` of beams, if the channels are exactly `h`."""
    parts = [part for _, part in simulations(problem.replace(h=h), v, 0.0, draws=1, seed=0)]
    return torch.cat([x.rates[0] for x in parts]), torch.cat([x.value[0] for x in parts])


def _outages(
    problem: Problem, solution: Solution, variance: Tensor, config: JobConfig
) -> Evaluation:
    """The shares of the draws in which some user, and the objective, get less than guaranteed.

    With them come the users' quantiles, from the same draws.
    """
    kind, drawn = problem.objective_kind, (solution.v, variance, config.draws, config.seed)
    least = (solution.rates * (1 - BUDGET_SLACK) - NO_RATE).nan_to_num(0).clamp(min=0)

    def shares_of_draws(posed: Problem) -> list[Tensor]:
        parts = []
        for rows, found in simulations(posed, *drawn):
            some_user = ((found.rates < least[rows]) & (posed.weights[rows] > 0)).flatten(2).any(-1)
            value = solution.value[rows]
            objective = kind.sign * (value - found.value) > BUDGET_SLACK * value.abs()
            shares = some_user.double().mean(0), objective.double().mean(0)
            parts.append((*shares, quantile(found.rates, config.outage)))
        return [torch.cat(part) for part in zip(*parts, strict=True)]

    rate, value, rates = shares_of_draws(problem)
    if problem.rate_splitting:
        # As targets, the guaranteed rates get the common rate first, whoever the objective prefers.
        rate, *_ = shares_of_draws(problem.replace(min_rate=least + NO_RATE / 2))
    # No error changes the power that beams spend, so its outage of 0 would say nothing.
    of_value = {} if kind.is_power else {"mc_value_outage": value}
    return Evaluation({"mc_rate_outage": rate} | of_value, rates)
