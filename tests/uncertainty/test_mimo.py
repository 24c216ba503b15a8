"""Both sides of the score for users with several antennas, and the solvers on it."""

import json

import numpy as np
import pytest
import torch
from helpers import (
    ROOT,
    assert_within_limits,
    by_steps,
    gaussian,
    plain_mimo_rates,
    problems_with_beams,
    rayleigh_problem,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import robustbf
from robustbf import InputError, Problem, nominal_wsr, solve, worst_case

# From an independent prototype. The true worst case lies between `guaranteed` and `attacked`.
CASES = json.loads((ROOT / "tests/data/mimo_cases.json").read_text())


@st.composite
def mimo_cases(draw):
    cells, users, receive, antennas = (
        draw(st.integers(*x)) for x in ((1, 2), (1, 2), (2, 3), (1, 4))
    )
    streams, rng = (
        draw(st.integers(1, min(receive, antennas))),
        np.random.default_rng(draw(st.integers(0, 2**32))),
    )
    h = gaussian(rng, 2, cells, users, cells, receive, antennas)
    v = gaussian(rng, 2, cells, users, streams, antennas)
    eps = draw(st.sampled_from([0.01, 0.1, 1.0])) * rng.integers(0, 3, h.shape[:4])
    kind = draw(st.sampled_from(["random", "rank one", "unused stream", "designed"]))
    if kind == "rank one":
        h = h[..., :1] * h[..., :1, :]
    elif kind == "unused stream":
        v[:, 0, 0, -1] = 0
    problem = Problem(h, eps, 1.0, draw(st.sampled_from([1e-4, 1.0])), streams=streams)
    return problem, solve(problem, "rzf").v if kind == "designed" else torch.tensor(v)


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_reference_cases(case, backend):
    h, v = (np.array(case[key]).view(complex)[None, ..., 0] for key in "hv")
    worst = worst_case(Problem(h, case["eps"], case["power"], case["noise"], streams=v.shape[3]), v)
    assert 0.999 * case["guaranteed"] <= worst.wsr <= worst.wsr_upper <= 1.001 * case["attacked"]


@settings(max_examples=12)
@given(mimo_cases())
def test_the_errors_are_in_the_ball_and_give_the_upper_side(backend, case):
    problem, v = case
    worst = worst_case(problem, v)
    assert (torch.linalg.matrix_norm(worst.delta, 2) <= problem.eps * (1 + 1e-12)).all()
    attained = plain_mimo_rates(problem.h + worst.delta, v, problem.noise)
    np.testing.assert_allclose(attained.sum((1, 2)), worst.wsr_upper, atol=1e-7)
    assert (worst.wsr <= worst.wsr_upper).all()
    exact, nominal = (
        worst_case(problem.replace(eps=0), v),
        plain_mimo_rates(problem.h, v, problem.noise),
    )
    for rate in (exact.wsr, exact.wsr_upper, nominal_wsr(problem, v)):
        np.testing.assert_allclose(rate, nominal.sum((1, 2)), atol=1e-7)


@given(mimo_cases())
def test_no_sampled_error_does_worse_than_the_guarantee(case):
    problem, v = case
    scaled, rng = problem.scaled(), np.random.default_rng(0)
    # The bound itself, before `worst_case` holds it below the rate at the errors found.
    bound = robustbf.problem.oracle.rates(scaled, v.flatten(2, 3)).view(
        problem.weights.shape
    ) / np.log(2)
    found = worst_case(problem, v).delta.numpy()
    for scatter in np.repeat([1e-9, 1e-2, 0.1, 100], 8):
        left, _, right = np.linalg.svd(
            found + scatter * gaussian(rng, *found.shape), full_matrices=False
        )
        h = problem.h.numpy() + problem.eps.numpy()[..., None, None] * left @ right
        assert (plain_mimo_rates(h, v, problem.noise) >= bound.numpy() - 1e-7).all()


@given(problems_with_beams())
def test_one_antenna_on_six_axes_and_beside_a_deaf_one(case):
    problem, v = case
    expected, h = worst_case(problem, v).wsr, problem.h[..., None, :]
    six = worst_case(problem.replace(h=h), v[:, :, :, None])
    torch.testing.assert_close(six.wsr, expected, rtol=0, atol=1e-7)
    assert torch.equal(six.wsr, six.wsr_upper) and six.delta.shape == h.shape
    deaf = worst_case(problem.replace(h=torch.cat([h, 0 * h], -2)), v[:, :, :, None])
    torch.testing.assert_close(deaf.wsr, expected, rtol=1e-3, atol=1e-3)


def test_the_guarantee_is_differentiable():
    problem = rayleigh_problem(1, (2, 1, 3), snr_db=5, receive=2)
    inputs = solve(problem, "rzf").v, problem.h, torch.tensor([0.1, 2.0]).double()

    def rate(v, h, levels):
        return worst_case(Problem(h, levels[0], 3.0, levels[1]), v).wsr

    leaves = [x.clone().requires_grad_() for x in inputs]
    assert torch.autograd.gradcheck(rate, leaves, eps=1e-4, atol=2e-3, rtol=2e-3, fast_mode=True)
    at_zero = torch.tensor([0.0, 2.0]).double().requires_grad_()
    (slope,) = torch.autograd.grad(rate(*inputs[:2], at_zero), at_zero)
    moved = rate(*inputs[:2], at_zero.detach() + torch.tensor([1e-4, 0])) - rate(
        *inputs[:2], at_zero
    )
    assert slope[0].item() == pytest.approx(moved.item() / 1e-4, rel=1e-2)


def water_filled(gains, power):
    level = np.linspace(0, power + 1 / gains.max(), 100_001)[:, None]
    shares = (level - 1 / gains.clip(1e-12)).clip(0)
    return np.log2(1 + shares * gains)[shares.sum(1) <= power].sum(1).max()


@pytest.mark.parametrize(
    ("solver", "eps"), [("wmmse", 0), ("ascent", 0.2), ("blrbf", 0.2), ("bladrbf", 0.2)]
)
def test_one_user_reaches_water_filling(solver, eps):
    problem = rayleigh_problem(4, (1, 1, 4), eps, 10, receive=3)
    gains = (torch.linalg.svdvals(problem.h[:, 0, 0, 0]) - eps).clamp(min=0).square().numpy()
    best, found = (
        np.array([water_filled(row, 10) for row in gains]),
        by_steps(problem, solver).wsr.numpy(),
    )
    assert found.mean() >= 0.99 * best.mean() and (found <= 1.0001 * best).all()


def test_the_robust_solvers_beat_wmmse_and_agree():
    problem = rayleigh_problem(4, (2, 2, 4), snr_db=25, receive=2)
    wmmse, ascent, blrbf, bladrbf = (
        solve(problem, n) for n in ("wmmse", "ascent", "blrbf", "bladrbf")
    )
    assert ascent.v.shape == (4, 2, 2, 2, 4) and ascent.wsr.mean() > 1.03 * wmmse.wsr.mean()
    assert (blrbf.wsr > blrbf.history[0]).all() and blrbf.wsr.mean() > 0.985 * ascent.wsr.mean()
    assert bladrbf.wsr.mean().item() == pytest.approx(blrbf.wsr.mean().item(), rel=5e-3)
    torch.testing.assert_close(solve(problem, "ascent", memory_mb=1e-3).wsr, ascent.wsr)


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
def test_objectives_and_limits_come_along(solver):
    problem = rayleigh_problem(
        2, (2, 1, 3), snr_db=10, receive=2, objective="max_min", antenna_power=3
    )
    fair = by_steps(problem, solver, starts=1)
    assert (fair.value > 1.05 * solve(problem, "rzf").value).all()
    torch.testing.assert_close(fair.rates[:, 0], fair.rates[:, 1], rtol=0.02, atol=0)
    thrifty = by_steps(problem.replace(objective="min_power", min_rate=1.5), solver, starts=1)
    assert (thrifty.rates >= 1.5).all() and (thrifty.rates < 1.52).all()
    assert_within_limits(problem, fair.v)


@pytest.mark.parametrize("solver", ["ascent", "blrbf", "wmmse", "rzf"])
def test_hard_channels(solver):
    h = robustbf.rayleigh(4, 2, 2, 3, receive_antennas=2)
    h[0], h[1], h[3] = 0, h[1, ..., :1] * h[1, ..., :1, :], 1e200 * h[3]
    found = solve(Problem(h, 0.1, 100.0), solver)
    assert [name == "numerical_failure" for name in found.status_names] == [False] * 3 + [True]
    assert found.wsr[0] == 0 and (found.wsr[1:3] > 0).all() and found.v.isfinite().all()


def test_links_past_its_precision_are_refused():
    problem = rayleigh_problem(1, snr_db=150, receive=2)
    with pytest.raises(InputError, match="float64"):
        worst_case(problem, np.full(problem.shape, 1e7))
