"""A user's function as the objective."""

import families
import numpy as np
import pytest
import torch
from helpers import by_steps, gaussian, rayleigh_problem

from robustbf import InputError, Problem, certify, simulate, solve, worst_case


def weighted_sum(rates, v, problem):
    return (problem.weights * rates).sum((1, 2))


def geometric_mean(rates, v, problem):
    return ((problem.weights * rates.log()).sum((1, 2)) / problem.weights.sum((1, 2))).exp()


def spent(v):
    return v.abs().square().flatten(1).sum(1)


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
@pytest.mark.parametrize(
    ("name", "function"), [("wsr", weighted_sum), ("proportional", geometric_mean)]
)
def test_a_built_in_objective_as_a_function(solver, name, function):
    rng = np.random.default_rng(0)
    parts = families.unequal_budgets(rng, 4) | {"weights": rng.uniform(0.5, 2, (4, 2, 3))}
    built_in, own = (Problem(**parts, objective=x) for x in (name, function))
    start = 0.5 * solve(built_in, "ascent", starts=1, max_iterations=0).v
    built_in, own = (by_steps(x, solver, start, starts=1) for x in (built_in, own))
    assert solver == "ascent" or own.value.mean() > 1.01 * own.history[0].mean()
    assert (own.value > 0.99 * built_in.value).all()
    torch.testing.assert_close(own.value, worst_case(Problem(**parts, objective=name), own.v).value)


def test_a_price_on_the_power_gives_water_filling_in_the_callers_units():
    """The value is negative, and each realization has a price of its own."""
    h, weights = 1e-5 * gaussian(np.random.default_rng(0), 3, 1, 1, 1, 4), np.array([1, 2, 5.0])

    def priced(rates, v, problem):
        return weighted_sum(rates, v, problem) - 3 * spent(v) - 100

    problem = Problem(h, 1e-6, 40, 1e-11, weights[:, None, None], objective=priced)
    gain = (np.linalg.norm(h.reshape(3, 4), axis=-1) - 1e-6) ** 2 / 1e-11
    power = weights / (3 * np.log(2)) - 1 / gain
    found = solve(problem, "ascent")
    np.testing.assert_allclose(spent(found.v), power, rtol=0.01)
    best = weights * np.log2(1 + gain * power) - 3 * power
    np.testing.assert_allclose(found.value + 100, best, rtol=1e-4)


def test_the_function_sees_the_beams_on_the_antennas_also_under_a_null():
    """Without a rate to win, all power goes along the part of a that the null leaves."""
    rng = np.random.default_rng(0)
    a, (g, q) = gaussian(rng, 5), families.receivers(rng, 5)

    def toward(rates, v, problem):
        return spent(v @ torch.tensor(a))

    problem = rayleigh_problem(2, (1, 2, 5), snr_db=10, objective=toward, limits=(q[None], 0))
    left = a - g * (g.conj() @ a) / (g.conj() @ g)
    found = solve(problem, "ascent").value
    np.testing.assert_allclose(found, 10 * np.linalg.norm(left) ** 2, rtol=1e-3)


def test_the_value_is_differentiable_and_holds_for_drawn_errors():
    def efficiency(rates, v, problem):
        return rates.sum((1, 2)) / (1 + spent(v))

    problem = rayleigh_problem(2, (1, 2, 3), snr_db=0, objective=efficiency)
    v = solve(problem, "rzf").v.requires_grad_()
    assert torch.autograd.gradcheck(lambda x: worst_case(problem, x).value, v, fast_mode=True)
    drawn = simulate(problem, v.detach(), 1e-4, draws=50)
    assert (drawn.value >= worst_case(problem, v).value).all()


REFUSED = {
    r"shape \[B\]": lambda r, v, p: r.sum(),
    "real torch tensor": lambda r, v, p: np.ones(len(r)),
    "returned NaN": lambda r, v, p: (-1 - r).sqrt().sum((1, 2)),
    r"falls when a rate rises.*rates\[:, 1, 0\]": lambda r, v, p: r[:, 0].sum(1) - r[:, 1, 0],
    "falls when a rate rises": lambda r, v, p: -(r - 7).square().sum((1, 2)),
    "falls when a rate rises.*it is 1e": lambda r, v, p: (r - 9.0 * (r > 6)).sum((1, 2)) + 1e8,
    "own row alone": lambda r, v, p: r.sum((1, 2)) / r.detach().mean(),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_function_that_gives_no_guarantee_is_refused(reason):
    problem = rayleigh_problem(objective=REFUSED[reason])
    v = solve(problem.replace(objective="wsr"), "rzf").v
    for call in (lambda: solve(problem, "ascent"), lambda: worst_case(problem, v)):
        with pytest.raises(InputError, match=reason):
            call()


def test_a_sum_over_the_batch_is_refused_also_for_one_realization():
    problem = rayleigh_problem(1, objective=lambda r, v, p: r.sum((1, 2)) - spent(v).sum())
    with pytest.raises(InputError, match="own row alone"):
        solve(problem, "ascent")


def test_a_term_from_the_estimates_is_called_no_guarantee():
    problem = rayleigh_problem(objective=lambda r, v, p: r.sum((1, 2)) + spent(p.h[:, :, :, 0] * v))
    with pytest.warns(RuntimeWarning, match="depends on problem.h"):
        worst_case(problem, np.ones(problem.shape))


def test_a_minimum_gets_a_warning_and_the_max_min_beams():
    problem = rayleigh_problem(2, (2, 2, 4), weights=[[1, 2], [3, 0.5]], objective="max_min")
    own = problem.replace(objective=lambda r, v, p: (r / p.weights).amin((1, 2)))
    with pytest.warns(RuntimeWarning, match="logsumexp"):
        found = solve(own, "ascent")
    assert (found.value > 0.999 * solve(problem, "ascent").value).all()


def test_a_function_without_slopes_is_scored_but_not_climbed():
    problem = rayleigh_problem(objective=lambda r, v, p: (r > 1).sum((1, 2)))
    found = worst_case(problem, solve(problem.replace(objective="wsr"), "rzf").v)
    assert torch.equal(found.value, (found.rates > 1).sum((1, 2)).double())
    with pytest.raises(InputError, match="has no slopes"):
        solve(problem, "ascent")


def test_it_has_no_certificate():
    with pytest.raises(InputError, match="weighted_sum"):
        certify(rayleigh_problem(objective=weighted_sum), np.zeros((4, 2, 2, 2)))


def test_a_realization_that_has_ended_is_not_shown_zero_beams():
    """With targets, no beams that count are 0, so the rate per power is a sound objective."""

    def per_power(rates, v, problem):
        return rates.sum((1, 2)) / spent(v)

    problem = rayleigh_problem(snr_db=10, objective=per_power, min_rate=0.5)
    found = solve(problem, "ascent")
    torch.testing.assert_close(found.value, found.wsr / spent(found.v))
