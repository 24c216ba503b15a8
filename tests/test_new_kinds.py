"""A new kind of errors, of design or of constraint needs no change in a solver."""

import inspect
import math
from dataclasses import dataclass, replace

import pytest
import torch
from helpers import ROOT, by_steps
from toys import Distorted, Distortion, OnePhase, Reflected

from robustbf import (
    InputError,
    Problem,
    certify,
    rayleigh,
    solve,
    tune_radius,
    worst_case,
)
from robustbf.base.layout import abs2, power
from robustbf.optimise.ascent import climbed
from robustbf.problem import Scaled
from robustbf.problem.constraints.base import Constraint
from robustbf.solvers.starts.linear import rzf
from robustbf.uncertainty import Ball, Bounded, Errors
from robustbf.uncertainty.receivers import sinr

H, R = (torch.as_tensor(rayleigh(3, 1, 2, 3, seed=seed)) for seed in (1, 2))
EPS, POWER = 0.2, 10.0


def close(found, expected, share):
    torch.testing.assert_close(found, expected, rtol=share, atol=0)


@pytest.mark.parametrize("kind", [Distortion, Distorted, OnePhase, Reflected])
def test_the_architecture_page_shows_the_toys(kind):
    assert inspect.getsource(kind) in (ROOT / "docs/architecture.md").read_text()


@pytest.mark.parametrize(
    "more", [{}, {"objective": "max_min"}, {"min_rate": 1.0}, {"rate_splitting": True}]
)
def test_errors_with_rates_alone_are_solved_and_get_no_bound(more):
    """One BS at full power makes the distortion a known noise."""
    found = solve(Distorted(H, EPS, POWER, **more), "ascent")
    same = Problem(H, 0, POWER, noise=1 + EPS**2 * POWER, **more)
    close(found.value, solve(same, "ascent").value, 3e-3)
    assert (found.value >= worst_case(same, found.v).value * (1 - 1e-9)).all()
    assert found.status_names == ["converged"] * 3
    assert found.bound is found.gap is found.delta is found.variables is None


@pytest.mark.parametrize("solver", ["ascent", "mrt"])
def test_power_control_needs_no_worst_error(solver):
    """One user reaches an SINR of 3 where `P |h|^2 = 3 (1 + eps^2 P)`."""
    h = H[:, :, :1]
    found = solve(Distorted(h, EPS, 100.0, objective="min_power", min_rate=2.0), solver)
    close(found.value, 3 / (abs2(h).flatten(1).sum(1) - 3 * EPS**2), 1e-3)


def test_the_default_slopes_for_power_control_are_the_closed_forms():
    problem = Problem(rayleigh(3, 2, 2, 4, seed=1), 0.1, POWER).scaled()
    v = rzf(problem)
    by_autograd = Errors.linearised(problem.errors, problem, v)
    torch.testing.assert_close(by_autograd, problem.errors.linearised(problem, v))


@pytest.mark.parametrize("solver", ["blrbf", "bladrbf", "blrbf_paper", "sdp", "search"])
def test_a_solver_that_needs_worst_errors_refuses_by_name(solver):
    with pytest.raises(InputError, match=f"'{solver}' does not support distortion.*of ascent"):
        solve(Distorted(H, EPS), solver)


def test_nothing_calls_other_rates_a_worst_case_or_bounds_them():
    problem, v = Distorted(H, EPS, objective="max_min"), torch.ones(3, 1, 2, 3)
    for call in (worst_case, certify, lambda *_: tune_radius(problem, 0.01)):
        with pytest.raises(InputError, match="does not support distortion"):
            call(problem, v)
    with pytest.raises(InputError, match="receive antennas are not supported with distortion"):
        solve(Distorted(torch.ones(1, 1, 1, 1, 2, 2)), "ascent")
    with pytest.raises(TypeError, match="would inherit proofs"):
        type("Gaussian", (Ball,), {"rates": Distortion.rates})


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_one_phase_reaches_the_closed_form(solver):
    h, r = H[:, :, :1], R[:, :, :1]
    found = solve(Reflected(h, r, eps=EPS, power=POWER), solver, starts=1)
    gain = (abs2(h) + abs2(r)).flatten(1).sum(1) + 2 * (h * r.conj()).flatten(1).sum(1).abs()
    close(found.value, (POWER * (gain.sqrt() - EPS).square()).log1p() / math.log(2), 2e-3)


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
@pytest.mark.parametrize(
    "more",
    [
        {"objective": "max_min"},
        {"objective": "min_power", "min_rate": 1.0},
        {"limits": (torch.ones(3, 3), 0.0)},
        {"rate_splitting": True, "objective": "max_min"},
    ],
)
def test_no_nearby_phase_is_better_and_the_score_is_that_of_the_point(solver, more):
    arguments = {"eps": 0.1, "power": POWER} | more
    problem = Reflected(H, R, **arguments)
    found, sign = solve(problem, solver, starts=1), problem.objective_kind.sign
    assert found.bound is None and found.variables.shape == (3, 1)

    phases = found.variables + torch.tensor([0, -0.1, 0.1])
    h = (H[:, None] + (1j * phases).exp().view(3, 3, 1, 1, 1, 1) * R[:, None]).flatten(0, 1)
    here = Problem(h[::3], **arguments)
    close(found.value, worst_case(here, found.v).value, 1e-9)
    close(found.value, worst_case(problem.at(found.variables), found.v).value, 1e-9)
    assert (here.load(found.v) <= 1 + 1e-9).all() and not here.misses(found.rates).any()
    start = found.v.repeat_interleave(3, 0)
    around = solve(Problem(h, **arguments), "ascent", start=start).value.view(3, 3)
    assert (sign * (around / found.value[:, None] - 1) < 0.004).all()
    first = solve(problem.at(problem.first_variables()), solver).value
    assert (sign * (found.value / first - 1)).max() > 0.05


def test_a_solution_starts_a_design_at_its_variables_in_any_chunks():
    problem = Reflected(H, R, eps=EPS, power=POWER)
    found = solve(problem, "ascent")
    again = solve(problem, "ascent", start=found, max_iterations=0, memory_mb=1e-3)
    torch.testing.assert_close((again.variables, again.value), (found.variables, found.value))


def test_a_design_goes_with_new_errors():
    class Both(Reflected, Distorted):
        pass

    h, r = H[:, :, :1], R[:, :, :1]
    gain = (abs2(h) + abs2(r)).flatten(1).sum(1) + 2 * (h * r.conj()).flatten(1).sum(1).abs()
    found = solve(Both(h, r, eps=EPS, power=POWER), "ascent")
    close(found.value, (POWER * gain / (1 + EPS**2 * POWER)).log1p() / math.log(2), 1e-3)


def test_what_cannot_choose_variables_refuses_a_design():
    problem = Reflected(H, R)
    with pytest.raises(InputError, match=r"'search' does not support a phase shifter.*of blrbf"):
        solve(problem, "search")
    for score in (worst_case, certify):
        with pytest.raises(InputError, match=r"problem\.at\(variables\)"):
            score(problem, torch.ones(problem.shape))
    with pytest.raises(InputError, match=r"variables must have shape \[3, 1\]"):
        problem.at(torch.zeros(3))


def test_a_changed_problem_keeps_its_kinds():
    problem = Distorted(H, EPS, objective="max_min").replace(power=POWER)
    assert problem.error_model is Distortion and solve(problem, "ascent").bound is None
    problem = Reflected(H, R).replace(eps=EPS)
    assert torch.equal(problem.design.reflected, R)
    assert problem.at(torch.zeros(3, 1)).replace(eps=0).design is None


class FirstAntennaDistorts(Errors):
    name = "one noisy antenna"

    def rates(self, problem, v, mu):
        return Distortion().rates(replace(problem, eps=problem.eps * self.share(v)), v, mu)

    def share(self, v):
        return ((abs2(v[..., 0]).sum(-1, True) + 1e-30) / (power(v)[..., None] + 1e-30)).sqrt()


def test_a_kind_that_knows_the_antennas_is_never_turned():
    kind = type("Noisy", (Problem,), {"error_model": FirstAntennaDistorts})
    problem = kind(H, 1.0, POWER, objective="min_power", min_rate=1.0)
    slack = problem.replace(limits=(torch.ones(3, 3), 1e3))
    close(solve(slack, "ascent").value, solve(problem, "ascent").value, 5e-3)
    with pytest.raises(InputError, match=r"null .* one noisy antenna"):
        solve(problem.replace(limits=(torch.ones(3, 3), 0.0)), "ascent")


class Fading(Bounded):
    """Every channel may shrink to half its length."""

    name = "fading"

    def rates(self, problem, v, mu):
        return sinr(problem.h / 2, v).log1p()

    def worst(self, problem, v):
        return self.rates(problem, v, None), -problem.h / 2


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_a_set_without_a_dual_is_solved_with_no_bound(solver):
    kind = type("Faded", (Problem,), {"error_model": Fading})
    found = by_steps(kind(H, 0, POWER, objective="max_min"), solver)
    close(found.value, solve(Problem(H / 2, 0, POWER, objective="max_min"), "ascent").value, 5e-3)
    assert found.bound is None
    with pytest.raises(InputError, match="ask for errors in an ellipsoid"):
        solve(kind(H, EPS, error_shape=3 * torch.eye(3)), solver)


def test_an_objective_may_not_read_the_channels_that_a_design_moves():
    def harvested(rates, v, problem):
        return rates.sum((1, 2)) + abs2(problem.h[:, :, :, 0] @ v.mT).sum((1, 2, 3))

    with pytest.raises(InputError, match=r"problem\.h, which a phase shifter would change"):
        solve(Reflected(H, R, objective=harvested), "ascent")


@dataclass(frozen=True)
class Floor(Constraint):
    """The first antenna sends at least 70% of the budget."""

    def violation(self, rates, v):
        return (0.7 / abs2(v[..., 0]).sum(-1)).log()


class WithFloor(Scaled):
    @property
    def constraints(self):
        return [*super().constraints, Floor()]


def test_a_constraint_needs_only_its_violation(backend):
    h = H[:, :, :1] * torch.tensor([0.1, 1, 1])
    problem = WithFloor(**vars(Problem(h, 0, POWER).scaled()))
    found = climbed(problem, rzf(problem))
    gains = abs2(h).view(3, 3)
    best = ((0.7 * gains[:, 0]).sqrt() + (0.3 * gains[:, 1:].sum(1)).sqrt()).square()
    assert (abs2(found.v[..., 0]).flatten() >= 0.7).all()
    close(found.best_value, (POWER * best).log1p() / math.log(2), 2e-3)
