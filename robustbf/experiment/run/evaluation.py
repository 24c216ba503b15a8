"""How beams fare beyond their guarantee: under Gaussian errors, and on the true channels."""

from typing import NamedTuple

import torch
from torch import Tensor

from robustbf.api.own_function import BUDGET_SLACK
from robustbf.api.simulation import estimates, quantile, simulations
from robustbf.api.solution import Solution
from robustbf.base.defaults import WORST_CASE
from robustbf.base.layout import abs2, own_links, scaled_links
from robustbf.experiment.config.schema import JobConfig, Scenario
from robustbf.experiment.run.job import Job
from robustbf.problem import Problem
from robustbf.uncertainty import Mean, Outage

HARDENING = "hardening_value"
NO_RATE = 1e-9  # bit/s/Hz: a shortfall below this is rounding, as for a user that is switched off


class Evaluation(NamedTuple):
    """None of it is a guarantee."""

    columns: dict[str, Tensor]  # of `results.csv`, each [B]
    mc_rates: Tensor | None  # [B, M, K]: each user's `outage` quantile


def evaluate(job: Job, problem: Problem, solution: Solution) -> Evaluation:
    config, variance, found, mc_rates = job.config, job.study.variance, dict[str, Tensor](), None
    problem = problem.at(solution.variables)
    if variance is not None:
        found |= estimates(problem, solution.v, variance, config.outage, config.draws, config.seed)
        outages, mc_rates = _outages(problem, solution, variance, config)
        found |= outages
        if issubclass(problem.error_model, Mean):  # a draw below the mean breaks no promise
            found = {name: x for name, x in found.items() if not name.endswith("outage")}
    if job.study.true_h is not None:
        rates, found["true_value"] = on_channels(problem, job.study.true_h, solution.v)
        if problem.targets().any():
            found["true_feasible"] = (~problem.falls_short(solution.v, rates, BUDGET_SLACK)).long()
        fixed = isinstance(config.channel, Scenario) and config.channel.fixed_positions
        private_rates = not (problem.rate_splitting or problem.objective_kind.is_power)
        if fixed and private_rates and not problem.sensing_streams and len(rates) > 1:
            found[HARDENING] = hardening_value(problem, job.study.true_h, solution.v)
    return Evaluation(found, mc_rates)


def hardening_value(problem: Problem, true_h: Tensor, v: Tensor) -> Tensor:
    """`[B]`: the objective for users who know only their mean gain, estimated over the batch.

    Each beam first takes the phase at which its user's estimated gain is positive.
    """
    plain = problem.without_matrices()
    scaled, beams = plain.scaled(), plain.scaled_beams(v)
    phases = (own_links(scaled.h) * beams).sum(-1, keepdim=True).angle()
    gains = scaled_links(true_h, plain.link_scale()) @ (beams * (-1j * phases).exp()).mT
    signal = abs2(gains.transpose(1, 2).flatten(2).diagonal(dim1=1, dim2=2).mean(0))
    rest = (abs2(gains).sum((1, 3)).mean(0) - signal).clamp(min=0)
    return scaled.value((signal / (1 + rest)).log1p().expand(len(v), -1), beams)


def on_channels(problem: Problem, h: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
    """The rates `[B, M, K]` and the objective `[B]` of beams, if the channels are exactly `h`."""
    known = problem.replace(h=h, rate=WORST_CASE)
    parts = [part for _, part in simulations(known, v, 0.0, draws=1, seed=0)]
    return torch.cat([x.rates[0] for x in parts]), torch.cat([x.value[0] for x in parts])


def _outages(
    problem: Problem, solution: Solution, variance: Tensor, config: JobConfig
) -> Evaluation:
    """The shares of the draws in which some user, and the objective, get less than guaranteed.

    With them come the users' quantiles, from the same draws.
    """
    kind, drawn = problem.objective_kind, (solution.v, variance, config.draws, config.seed)
    least = (solution.rates * (1 - BUDGET_SLACK) - NO_RATE).nan_to_num(0).clamp(min=0)
    served = ((least > 0) & (problem.weights > 0)).sum((1, 2))

    def shares_of_draws(posed: Problem) -> list[Tensor]:
        parts = []
        for rows, found in simulations(posed, *drawn):
            below = ((found.rates < least[rows]) & (posed.weights[rows] > 0)).flatten(2)
            each = below.double().mean(0).sum(-1) / served[rows].clamp(min=1)
            value = solution.value[rows]
            objective = kind.sign * (value - found.value) > BUDGET_SLACK * value.abs()
            shares = below.any(-1).double().mean(0), objective.double().mean(0), each
            parts.append((*shares, quantile(found.rates, config.outage)))
        return [torch.cat(part) for part in zip(*parts, strict=True)]

    rate, value, each, rates = shares_of_draws(problem)
    of_each = {"mc_user_outage": each} if issubclass(problem.error_model, Outage) else {}
    if problem.rate_splitting and problem.rate == WORST_CASE:
        # As targets, the guaranteed rates get the common rate first, whoever the objective prefers.
        rate, *_ = shares_of_draws(problem.replace(min_rate=least + NO_RATE / 2))
    # No error changes the power that beams spend, so its outage of 0 would say nothing.
    of_value = {} if kind.is_power else {"mc_value_outage": value}
    return Evaluation({"mc_rate_outage": rate} | of_value | of_each, rates)
