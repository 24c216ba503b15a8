import json

import numpy as np
import pytest
import torch
from conic import s_lemma_sinr
from helpers import (
    ROOT,
    gaussian,
    plain_sinr,
    plain_wsr,
    problems_with_beams,
    rayleigh_problem,
    smoothed_sum,
)
from hypothesis import given
from hypothesis import strategies as st

from robustbf import Problem, nominal_wsr, solve, worst_case
from robustbf.problem import oracle

# Computed by an independent primal solver and confirmed by an S-lemma SDP.
CASES = json.loads((ROOT / "tests/data/worst_case.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case, backend):
    h, v = ((np.array(case[key]["re"]) + 1j * np.array(case[key]["im"]))[None] for key in "hv")
    problem = Problem(h, case["eps"], 1.0, case["noise"], case["weights"])
    worst = worst_case(problem, v)
    assert worst.wsr.item() == pytest.approx(case["worst_wsr"], abs=1e-9)
    np.testing.assert_allclose(worst.sinr[0], case["worst_sinr"], rtol=1e-9, atol=1e-15)
    assert (torch.linalg.vector_norm(worst.delta, dim=-1) <= problem.eps * (1 + 1e-12)).all()
    assert plain_wsr(problem, v, worst.delta) == pytest.approx(case["worst_wsr"], abs=1e-9)


@given(problems_with_beams())
def test_the_errors_attain_the_dual_bound(backend, case):
    """Feasible errors bound the minimum from above and multipliers from below."""
    problem, v = case
    worst = worst_case(problem, v)
    assert (torch.linalg.vector_norm(worst.delta, dim=-1) <= problem.eps * (1 + 1e-12)).all()
    bound = oracle.judge(problem.scaled(), v).wsr
    np.testing.assert_allclose(plain_wsr(problem, v, worst.delta), bound, atol=1e-7)


def test_links_that_miss_the_strongest_beam(backend):
    """The hard case with weight on the other eigenvectors: DFT beams on on-grid channels."""
    rng = np.random.default_rng(0)
    v = np.eye(3) * rng.uniform(0.2, 2, (200, 2, 3, 1)) + 0j
    h = gaussian(rng, 200, 2, 3, 2, 3) * (rng.random((200, 2, 3, 2, 3)) < 0.5)
    h += 5 * np.einsum("mn,ka->mkna", np.eye(2), np.eye(3))
    for rotation in (np.eye(3), np.fft.fft(np.eye(3)) / 3**0.5):
        problem, beams = Problem(h @ rotation.conj(), 0.5), torch.tensor(v @ rotation)
        bound = oracle.judge(problem.scaled(), beams).wsr
        np.testing.assert_allclose(worst_case(problem, beams).wsr, bound, atol=1e-7, rtol=0)


@given(problems_with_beams())
def test_no_sampled_error_does_worse(case):
    problem, v = case
    worst, rng = worst_case(problem, v), np.random.default_rng(0)
    for scatter in np.repeat([1e-3, 0.1, 100], 20):
        delta = worst.delta.numpy() + scatter * gaussian(rng, *problem.h.shape)
        delta *= (problem.eps.numpy() / np.linalg.norm(delta, axis=-1))[..., None]
        sampled = plain_sinr(problem.h.numpy() + delta, v, problem.noise)
        assert (sampled >= worst.sinr.numpy() * (1 - 1e-9)).all()


@given(problems_with_beams())
def test_the_rate_never_rises_with_eps(case):
    problem, v = case
    rates = [nominal_wsr(problem, v)]
    for factor in (0, 0.5, 1, 3):
        wider = Problem(problem.h, factor * problem.eps, 1.0, problem.noise, problem.weights)
        rates.append(worst_case(wider, v).wsr)
    torch.testing.assert_close(rates[0], rates[1])
    assert (torch.stack(rates).diff(dim=0) <= 1e-9).all()


@given(problems_with_beams(), st.integers(-9, 9), st.integers(-6, 6))
def test_units_do_not_matter(case, channel_exponent, beam_exponent):
    problem, v = case
    a, b = 10.0**channel_exponent, 10.0**beam_exponent
    other = Problem(
        a * problem.h, a * problem.eps, 7.0, (a * b) ** 2 * problem.noise, problem.weights
    )
    torch.testing.assert_close(worst_case(other, b * v).wsr, worst_case(problem, v).wsr)


@pytest.mark.parametrize("snr_db", [-30, 20, 80, 160])
def test_one_user_has_a_closed_form(snr_db, backend):
    problem = rayleigh_problem(size=(1, 1, 4), snr_db=snr_db)
    h = problem.h[:, :, :, 0]
    length = torch.linalg.vector_norm(h, dim=-1, keepdim=True)
    v = problem.beam_scale() * h.conj() / length
    expected = problem.power.flatten() * (length.flatten() - 0.1) ** 2
    torch.testing.assert_close(worst_case(problem, v).sinr.flatten(), expected, rtol=1e-10, atol=0)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("solver", ["rzf", "ascent"])
def test_against_an_s_lemma_sdp(solver):
    problem = rayleigh_problem(1, (2, 2, 4), snr_db=10)
    solution = solve(problem, solver)
    for m, k in np.ndindex(2, 2):
        expected = s_lemma_sinr(problem.h[0].numpy(), solution.v[0].numpy(), 0.1, m, k)
        assert solution.sinr[0, m, k] == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_the_gradient_agrees_with_finite_differences():
    problem = rayleigh_problem(2, (2, 2, 3), snr_db=10)
    v = torch.tensor(gaussian(np.random.default_rng(0), *problem.shape), requires_grad=True)
    assert torch.autograd.gradcheck(lambda v: worst_case(problem, v).wsr, v, atol=1e-6)


def test_the_gradient_is_finite_for_silent_users_in_single_precision():
    problem = rayleigh_problem()
    v = solve(problem, "mrt").v.to(torch.complex64)
    v[0], v[1, 0, 0] = 0, 0
    worst_case(problem, v.requires_grad_()).wsr.sum().backward()
    assert v.grad.isfinite().all() and v.grad[2].any()


@pytest.mark.parametrize("kind", ["balls", "ellipsoids", "two antennas"])
def test_the_smoothed_gradient_agrees_with_finite_differences(backend, kind):
    rng = np.random.default_rng(0)
    parts = {
        "ellipsoids": {"error_shape": gaussian(rng, 2, 3, 2, 3, 3) / 2},
        "two antennas": {"receive": 2},
    }
    problem = rayleigh_problem(2, (2, 3, 3), snr_db=15, **parts.get(kind, {}))
    v, mu = problem.scaled_beams(solve(problem, "rzf").v), torch.full((2,), 1e-2).double()
    step, scaled = 1e-5 * torch.tensor(gaussian(rng, *v.shape)), problem.scaled()
    above, below = (oracle.rates(scaled, v + sign * step, mu).sum(-1) for sign in (1, -1))
    gradient = smoothed_sum(scaled, v, mu, scaled.weights)[1]
    predicted = (gradient.conj() * step).real.sum((1, 2, 3))
    close = 1e-2 if kind == "two antennas" else 1e-4
    torch.testing.assert_close((above - below) / 2, predicted, rtol=close, atol=1e-12)


@given(problems_with_beams())
def test_the_identity_as_a_shape_is_the_ball(backend, case):
    problem, v = case
    shaped = problem.replace(error_shape=np.eye(problem.shape[-1]))
    torch.testing.assert_close(
        worst_case(shaped, v).wsr, worst_case(problem, v).wsr, rtol=0, atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("size", "rank"), [((2, 2, 3), 3), ((2, 2, 3), 1), ((1, 2, 5), 2), ((2, 1, 4), 4)]
)
def test_ellipsoids_against_an_s_lemma_sdp(size, rank, monkeypatch):
    (cells, users, antennas), rng = size, np.random.default_rng(1)
    links = cells, users, cells
    shapes = gaussian(rng, *links, antennas, rank) @ gaussian(rng, *links, rank, antennas) / 6
    problem = rayleigh_problem(1, size, snr_db=5, error_shape=shapes)
    v = solve(problem, "rzf").v
    expected = [
        s_lemma_sinr(problem.h[0].numpy(), v[0].numpy(), 0.1, *u, shapes)
        for u in np.ndindex(cells, users)
    ]
    for kernels in "10":
        monkeypatch.setenv("ROBUSTBF_KERNELS", kernels)
        worst = worst_case(problem, v)
        np.testing.assert_allclose(
            worst.sinr.ravel(), np.clip(expected, 0, None), rtol=1e-6, atol=1e-8
        )
        e = worst.delta.numpy()[..., None, :] @ np.linalg.pinv(shapes, 1e-10)
        np.testing.assert_allclose((e @ shapes)[..., 0, :], worst.delta, atol=1e-12)
        assert np.linalg.norm(e, axis=-1).max() <= 0.1 + 1e-9
        np.testing.assert_allclose(plain_wsr(problem, v, worst.delta), worst.wsr)


def test_gradients_under_an_ellipsoid(backend):
    problem, rng = rayleigh_problem(1, (2, 1, 2), snr_db=10), np.random.default_rng(0)
    inputs = (
        solve(problem, "rzf").v,
        problem.h,
        torch.tensor(0.1).double(),
        torch.tensor(gaussian(rng, 2, 2)),
    )

    def rate(v, h, eps, shape):
        return worst_case(Problem(h, eps, 10.0, error_shape=shape), v).wsr

    assert torch.autograd.gradcheck(
        rate, [x.clone().requires_grad_() for x in inputs], atol=1e-6, fast_mode=True
    )


def test_bad_beams_are_refused():
    problem = rayleigh_problem()
    with pytest.raises(ValueError, match=r"v must have shape .*\[4, 2, 2, 2\]"):
        worst_case(problem, np.ones((4, 2, 2)))
    with pytest.raises(ValueError, match="v must be finite"):
        worst_case(problem, np.full(problem.shape, np.nan))
    with pytest.raises(ValueError, match="overflow"):
        worst_case(problem, np.full(problem.shape, 1e200))
