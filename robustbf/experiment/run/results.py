"""From a job's solutions to the run that is stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.api.certificate import Certificate
from robustbf.api.own_function import BUDGET_SLACK
from robustbf.api.scores import nominal_wsr
from robustbf.api.solution import Solution
from robustbf.base.layout import abs2
from robustbf.experiment.config.schema import CHOSEN_MODES
from robustbf.experiment.inputs.sensing import radar_targets
from robustbf.experiment.inputs.study import Study
from robustbf.experiment.run.evaluation import HARDENING, Evaluation, evaluate, on_channels
from robustbf.experiment.run.job import Job
from robustbf.files.records import system_name
from robustbf.files.runs import NONE, Row, Run
from robustbf.optimise.status import Status
from robustbf.problem import PARAMETERS, Problem
from robustbf.problem.problem import SURFACE
from robustbf.proofs.gap import relative_gap, tighter
from robustbf.report.data.statistics import service
from robustbf.solvers.shared_start import FELL_BACK, RACE_STARTS
from robustbf.uncertainty import Dual, Outage, WorstErrors

NOMINAL_ROWS = 256  # at a time, to bound the memory
# `nominal_wsr` is the solver's own rate without error, so the baseline `nominal` has another name.
RENAMED = {"nominal_wsr": "nominal_design_wsr"}
OF_THE_START = RACE_STARTS, FELL_BACK


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    baselines: dict[str, Solution]
    certificate: Certificate | None
    seconds: float  # of the solver alone
    history_seconds: list[float]  # of those, up to each row of the history
    history_feasible: Tensor | None  # which of its entries meet their targets, if that is known
    history_over_budget: Tensor | None  # which break a limit; only a user's function can
    evaluation: Evaluation  # of the solution

    @property
    def interrupted(self) -> bool:
        codes = [self.solution.status, *([self.certificate.status] if self.certificate else [])]
        return bool((torch.cat(codes) == Status.INTERRUPTED).any())


def _eps_label(job: Job) -> float | str:
    eps = job.config.eps if job.config.eps_mode in ("absolute", "relative") else job.config.eps_mode
    return float(eps) if isinstance(eps, int | float) else str(eps)


def meets_targets(problem: Problem, solution: Solution) -> Tensor:
    """And its floors and constraints. Only the status tells if a tuned radius misses its outage."""
    short = problem.falls_short(solution.v, solution.rates, BUDGET_SLACK)
    return ~short & (solution.status != Status.INFEASIBLE)


def _scores(problem: Problem, solution: Solution) -> dict[str, Tensor]:
    """What a solver and a baseline both get."""
    found = {"wsr": solution.wsr, "status": solution.status, "value": solution.value}
    found["feasible"] = meets_targets(problem, solution).long()
    if issubclass(problem.error_model, WorstErrors) and not issubclass(problem.error_model, Dual):
        found["wsr_upper"] = solution.wsr_upper
    return found


def _power_share(v: Tensor, beams: slice) -> Tensor:
    """`[B]`: that of those `beams` of every BS."""
    spent = abs2(v).flatten(3).sum((1, 3))
    return (spent[:, beams].sum(1) / spent.sum(1)).nan_to_num(0)  # beams may all be 0


def common_stream(solution: Solution) -> dict[str, Tensor]:
    """`[B]` each, over all cells: its rate and its share of the power. Empty without splitting."""
    if solution.common_rate is None:
        return {}
    users = solution.rates.shape[2]
    share = _power_share(solution.v, slice(users, users + 1))
    return {"common_rate": solution.common_rate.sum(1), "common_power_share": share}


def _columns(job: Job, outcome: Outcome) -> dict[str, Tensor]:
    solution = outcome.solution
    problem, v = job.problem_of(solution), solution.v
    fixed = problem.at(solution.variables)
    chunks = [slice(i, i + NOMINAL_ROWS) for i in range(0, len(v), NOMINAL_ROWS)]
    nominal = torch.cat([nominal_wsr(fixed.select(rows), v[rows]) for rows in chunks])
    columns = {"wsr": solution.wsr, "nominal_wsr": nominal.nan_to_num(0, 0, 0)}
    columns |= {"iterations": solution.iterations, "status": solution.status}
    if "wmmse" in outcome.baselines:
        columns["wmmse_wsr"] = outcome.baselines["wmmse"].wsr
    columns |= {name: x for name, x in solution.diagnostics.items() if name not in OF_THE_START}
    columns |= _scores(problem, solution) | outcome.evaluation.columns
    columns |= common_stream(solution)
    for name, baseline in outcome.baselines.items():
        found = _scores(problem, baseline) | evaluate(job, problem, baseline).columns
        scores = {f"{name}_{key}": x for key, x in found.items()}
        columns |= {RENAMED.get(key, key): x for key, x in scores.items()}
    if proof := _proof(problem, outcome):
        if "bound" in columns:  # the SDP's own figure makes way
            columns["own_bound"] = columns["bound"]
        columns |= proof
    return columns


def _start(job: Job, outcome: Outcome) -> dict[str, Tensor]:
    """The iterate 0 of a built-in solver, and what else is not the work of its steps."""
    if not job.takes_start:
        return {}
    found = {"start_value": outcome.solution.history[0]}
    if (met := outcome.history_feasible) is not None:
        found["start_feasible"] = met[0].long()
    return found | {k: x for k, x in outcome.solution.diagnostics.items() if k in OF_THE_START}


def tightest_bound(
    problem: Problem, solution: Solution, proof: Certificate | None
) -> Tensor | None:
    if proof is None or solution.bound is None:
        return solution.bound if proof is None else proof.bound
    return tighter(problem.objective_kind.sign, proof.bound, solution.bound)


def _proof(problem: Problem, outcome: Outcome) -> dict[str, Tensor]:
    """The tightest bound on the optimum, and how far the solver's own beams are from it."""
    solution, certificate = outcome.solution, outcome.certificate
    sign, bound = problem.objective_kind.sign, tightest_bound(problem, solution, certificate)
    if bound is None or certificate is None:
        return (
            {} if bound is None or solution.gap is None else {"bound": bound, "gap": solution.gap}
        )
    allowed = meets_targets(problem, solution) & (solution.status != Status.OVER_BUDGET)
    gap = relative_gap(solution.value, bound, sign, allowed)
    found = {"bound_status": certificate.status, "best_value": certificate.value}
    return {"bound": bound, **found, "gap": gap}


def _network(study: Study, solution: Solution) -> dict[str, Any]:
    """The fields of a `Run` for its clusters, its true channels and its scenario's layout."""
    problem, v, drop = study.problem.at(solution.variables), solution.v, study.drop
    found: dict[str, Any] = {"access_points": problem.access_points}
    if isinstance(problem.serving, Tensor):
        found["serving"] = study.by_snr(problem.serving)[0]
    if study.true_h is not None:
        rates, value = map(study.by_snr, on_channels(problem, study.true_h, v))
        found |= {"true_h": study.by_snr(study.true_h)[0], "true_rates": rates, "true_value": value}
    if drop is not None:
        found |= {"site_positions": drop.sites.numpy(), "user_positions": drop.users.numpy()}
        found |= {"area": np.array(drop.area), "pilots": drop.pilots.numpy()}
    return found


def _errors(job: Job, eps: np.ndarray, tuned: np.ndarray) -> dict[str, Any]:
    """The fields of a `Run` for its errors. `eps` is the first SNR's, and `tuned` its share."""
    config, study, problem = job.config, job.study, job.study.problem
    found: dict[str, Any] = {"rate": problem.rate, "eps_scale": tuned}
    if problem.error_variance is not None:
        found["error_variance"] = study.by_snr(problem.error_variance)
    if issubclass(problem.error_model, Outage):
        found["outage"] = study.by_snr(problem.outage)[0]
    if config.error_exponent and config.eps_mode in CHOSEN_MODES:  # a run keeps the radius at 0 dB
        falls = 10 ** (np.array(study.snr_db)[:, None] * -config.error_exponent / 20)
        shares = tuned if tuned.size else np.ones(len(eps))
        found |= {"eps": eps / falls[0], "eps_scale": falls * shares}
    return found


def _design(study: Study, solution: Solution) -> dict[str, Any]:
    """The fields of a `Run` for a design."""
    problem = study.problem
    if solution.variables is None:
        return {}
    each = {"variables": solution.variables, "digital": solution.digital}
    each |= {"cascaded_variance": problem.cascaded_variance}
    if problem.rf_chains is None:
        each["designed_h"] = problem.at(solution.variables).h
    found = {name: study.by_snr(x) for name, x in each.items() if x is not None}
    if problem.cascaded is not None:
        found |= {name: study.by_snr(vars(problem)[name])[0] for name in SURFACE[:2]}
    return found | {"rf_chains": problem.rf_chains, "phase_bits": problem.phase_bits}


def _sensing(job: Job, solution: Solution) -> dict[str, Any]:
    """The fields of a `Run` for floors, sensing streams and a user's constraints."""
    study, problem, (degrees, levels) = job.study, job.study.problem, radar_targets(job.config)
    found: dict[str, Any] = {"sensing_deg": degrees.numpy(), "min_gain": levels.numpy()}
    if problem.floors is not None:
        found["gains"] = study.by_snr(problem.gains(solution.v))
    if problem.constraints is not None:
        found["constraint_values"] = study.by_snr(problem.constraint_values(solution.v))
    names = {
        "sensing_streams": problem.sensing_streams,
        "constraints": job.config.constraints or "",
    }
    return found | names


def _requirement_columns(study: Study, solution: Solution, feasible: NDArray) -> dict[str, NDArray]:
    problem, found = study.problem, {}
    if problem.floors is not None:
        found["least_gain"] = study.by_snr(problem.gains(solution.v).amin((1, 2)))
    if problem.sensing_streams:
        share = _power_share(solution.v, slice(-problem.sensing_streams, None))
        found["sensing_power_share"] = study.by_snr(share)
    if problem.has_requirements:
        missed = np.array(problem.missed(solution.v, solution.rates)).reshape(-1, len(study.snr_db))
        found["missed"] = np.where(feasible, "", missed.T)
    return found


def to_run(job: Job, outcome: Outcome) -> Run:
    study, problem, solution = job.study, job.study.problem, outcome.solution
    columns = {name: study.by_snr(x) for name, x in _columns(job, outcome).items()}
    columns |= service(study.by_snr(solution.rates), study.by_snr(problem.weights))
    system = system_name(problem.h.shape, problem.access_points, problem.elements)
    labels: Row = {"solver": job.label, "system": system}
    labels |= {"eps": _eps_label(job), "eps_mode": job.config.eps_mode}
    rows: list[Row] = []
    last = {name: columns.pop(name) for name in [*columns] if name.endswith(HARDENING)}
    last |= _requirement_columns(study, solution, columns["feasible"])
    start = {name: study.by_snr(x) for name, x in _start(job, outcome).items()}
    for s, b in np.ndindex(columns["wsr"].shape):
        row: Row = labels | {"snr_db": study.snr_db[s], "realization": b}
        row |= {name: column[s, b].item() for name, column in columns.items()}
        row |= {k: Status(x).name.lower() for k, x in row.items() if k.endswith("status")}
        row["objective"] = problem.objective_name
        row |= {name: column[s, b].item() for name, column in start.items()}
        row["rate"] = problem.rate
        rows.append(row | {name: column[s, b].item() for name, column in last.items()})
    common = ("h", "eps", "noise", "weights", "min_rate")
    given = problem.optional_arrays()
    # But for the antennas' limits, these are the same at every SNR.
    once = {name: x[:: len(study.snr_db)].cpu().numpy() for name, x in given.items()}

    def by_step(history: Tensor | None) -> np.ndarray:  # [T, B S] to [T, S, B]
        return NONE if history is None else np.moveaxis(study.by_snr(history.T), -1, 0)

    arrays = _network(study, solution) | _design(study, solution) | _sensing(job, solution)
    arrays |= {name: study.by_snr(getattr(problem, name))[0] for name in common}
    if outcome.evaluation.mc_rates is not None:
        arrays["mc_rates"] = study.by_snr(outcome.evaluation.mc_rates)
    for name in ("v", "sinr", "rates", "wsr_upper", "common_rate", "shares", "common_delta"):
        if (found := getattr(solution, name)) is not None:
            arrays[name] = study.by_snr(found)
    arrays |= _errors(job, arrays["eps"], columns.get("eps_scale", NONE))
    for name in ("wsr", "value", "nominal_wsr", "iterations", "status"):
        arrays[name] = columns[name]
    return Run(
        solver=job.label,
        objective=problem.objective_name,
        rate_splitting=problem.rate_splitting,
        **arrays,
        snr_db=np.array(study.snr_db, float),
        power=study.by_snr(problem.power),
        antenna_power=study.by_snr(given["antenna_power"]) if "antenna_power" in given else NONE,
        error_shape=once.get("error_shape", NONE),
        parameters={name: once[name] for name in PARAMETERS if name in once},
        bound=columns["bound"] if "gap" in columns else NONE,
        history=by_step(solution.history),
        history_steps=solution.history_steps.cpu().numpy(),
        history_seconds=np.array(outcome.history_seconds, float),
        history_feasible=by_step(outcome.history_feasible),
        history_over_budget=by_step(outcome.history_over_budget),
        results=rows,
    )
