"""The score under rate splitting: its decodings, its shares, and what stays as without it."""

import numpy as np
import pytest
import torch
from conic import s_lemma_sinr
from helpers import gaussian, problems_with_beams, rayleigh_problem, smoothed_sum
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from robustbf import InputError, Problem, nominal_wsr, simulate, solve, worst_case
from robustbf.problem import oracle


def some_beams(problem, seed=0):
    """Zero forcing at a tenth of the power, under a common beam that every user can decode."""
    private = solve(problem.without_splitting().replace(objective="wsr", min_rate=0), "rzf").v
    own = np.einsum("bmkma->bmka", problem.h.numpy())
    common = np.linalg.pinv(own).sum(-1)
    common = torch.tensor(common + gaussian(np.random.default_rng(seed), *common.shape) / 100)
    common *= ((0.9 * problem.total_power).sqrt() / common.norm(dim=-1))[..., None]
    return torch.cat([0.1**0.5 * private, common[:, :, None]], 2)


def plain_rates(h, v):
    """Of the private streams and of the common one at each user, term by term at unit noise."""
    received = abs(np.einsum("...bmkna,bnla->...bmknl", np.asarray(h), np.asarray(v))) ** 2
    total = 1 + received.sum((-2, -1))
    common = np.einsum("...mkm->...mk", received[..., -1])
    private = np.einsum("...mkmk->...mk", received[..., :-1])
    after = total - common
    return np.log2(after / (after - private)), np.log2(total / after)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("shaped", [False, True])
def test_against_an_s_lemma_sdp(shaped, monkeypatch):
    shapes = gaussian(np.random.default_rng(1), 2, 2, 2, 3, 3) / 3 if shaped else None
    problem = rayleigh_problem(1, (2, 2, 3), snr_db=10, error_shape=shapes, rate_splitting=True)
    v = some_beams(problem)
    h, private, common = problem.h[0].numpy(), np.zeros((2, 2)), np.zeros((2, 2))
    for m, k in np.ndindex(2, 2):
        beams = v[0].numpy().copy()
        common[m, k] = s_lemma_sinr(h, beams, 0.1, m, k, shapes, stream=2)
        beams[m, 2] = 0
        private[m, k] = s_lemma_sinr(h, beams, 0.1, m, k, shapes)
    for kernels in "10":
        monkeypatch.setenv("ROBUSTBF_KERNELS", kernels)
        worst = worst_case(problem, v)
        np.testing.assert_allclose(worst.sinr[0], private, rtol=1e-5, atol=1e-8)
        np.testing.assert_allclose(worst.common_rate[0], np.log2(1 + common.min(1)), rtol=1e-5)
        attained = plain_rates(problem.h + worst.delta, v)[0]
        np.testing.assert_allclose(worst.rates - worst.shares, attained, rtol=1e-7)
        attained = plain_rates(problem.h + worst.common_delta, v)[1]
        np.testing.assert_allclose(attained[0], np.log2(1 + common), rtol=1e-5)
    assert worst.common_rate.min() > 0.01


@given(problems_with_beams(), st.sampled_from(["wsr", "max_min", "proportional"]))
def test_a_zero_common_beam_changes_nothing(case, objective):
    problem, v = case[0].replace(objective=objective), case[1]
    padded, split = torch.nn.functional.pad(v, (0, 0, 0, 1)), problem.replace(rate_splitting=True)
    plain, worst = worst_case(problem, v), worst_case(split, padded)
    assert plain.common_rate is None and not worst.common_rate.any() and not worst.shares.any()
    for name in ("rates", "sinr", "value", "wsr", "wsr_upper"):
        torch.testing.assert_close(vars(worst)[name], vars(plain)[name], rtol=1e-9, atol=1e-12)
    torch.testing.assert_close(nominal_wsr(split, padded), nominal_wsr(problem, v))


def best_by_lp(private, common, weights, targets, objective):
    """Over the shares and a level; None if the targets cannot be met."""
    cells, users = private.shape
    p, w, eye = private.ravel(), weights.ravel(), np.eye(private.size)
    sums = np.kron(np.eye(cells), np.ones(users))
    rows = np.block([[sums, np.zeros((cells, 1))], [-eye, w[:, None]]])
    gain = np.append(w, 0) if objective == "wsr" else np.append(0 * w, 1)
    bounds = [(max(0, x), None) for x in targets.ravel() - p] + [(0, None)]
    found = linprog(-gain, rows, np.append(common, p), bounds=bounds)
    return None if found.status else -found.fun + (objective == "wsr") * w @ p


@given(st.integers(0, 1000), st.sampled_from(["wsr", "max_min"]), st.sampled_from([0, 1, 3]))
def test_the_shares_against_a_linear_program(seed, objective, most):
    rng = np.random.default_rng(seed)
    weights, targets = rng.uniform(0.2, 2, (2, 3)), rng.uniform(0, most, (2, 3))
    problem = rayleigh_problem(2, (2, 3, 8), 0.02, 30, seed, rate_splitting=True)
    problem = problem.replace(h=problem.h * torch.tensor([[1, 0.03], [0.03, 1]])[:, None, :, None])
    problem = problem.replace(weights=weights, min_rate=3 * targets, objective=objective)
    worst = worst_case(problem, some_beams(problem, seed))
    assert (worst.shares >= 0).all() and (worst.common_rate > 0).all()
    torch.testing.assert_close(worst.shares.sum(-1), worst.common_rate)
    for i, private in enumerate(worst.sinr.log1p().numpy() / np.log(2)):
        common = worst.common_rate[i].numpy()
        best = best_by_lp(private, common, weights, 3 * targets, objective)
        assert problem.misses(worst.rates)[i] == (best is None)
        if best is None:  # the least share of a target is then as high as it can be
            closest = best_by_lp(private, common, 3 * targets, 0 * targets, "max_min")
            assert (worst.rates[i] / problem.min_rate[i]).min() == pytest.approx(closest)
        else:
            assert worst.value[i] == pytest.approx(best, rel=1e-7)


def test_the_shares_for_a_function_are_those_of_the_closed_form():
    """The best rates for `sum(w sqrt(rate))` go with w^2, as do those of this weighted mean."""
    weights = torch.tensor([[1.0, 1.1, 1.3]]).double()
    problem = rayleigh_problem(4, (1, 3, 3), 0.05, 30, weights=weights, rate_splitting=True)
    v = some_beams(problem)
    closed = worst_case(problem.replace(objective="proportional", weights=weights**2), v)
    own = problem.replace(objective=lambda rates, v, p: (p.weights * rates.sqrt()).sum((1, 2)))
    torch.testing.assert_close(worst_case(own, v).rates, closed.rates, rtol=0, atol=1e-3)
    assert ((closed.shares > 0).sum(-1) > 1).any()


def test_an_absent_user_need_not_decode_the_common_stream():
    whole = rayleigh_problem(4, (1, 3, 4), objective="max_min", rate_splitting=True)
    fewer = whole.replace(h=whole.h[:, :, :2], weights=1, noise=1, eps=0.1, min_rate=0)
    v = some_beams(fewer)
    padded = torch.cat([v[:, :, :2], 0 * v[:, :, :1], v[:, :, 2:]], 2)
    worst = worst_case(whole.replace(weights=[1, 1, 0]), padded)
    torch.testing.assert_close(worst.rates[..., :2], worst_case(fewer, v).rates)
    assert not worst.rates[..., 2].any()


@pytest.mark.parametrize("cells", [1, 2])
def test_no_error_at_the_access_points_beats_the_guarantee(backend, cells):
    parts = {"access_points": 2, "rate_splitting": True, "objective": "max_min"}
    problem = rayleigh_problem(2, (cells, 2, 4), snr_db=10, **parts)
    v = some_beams(problem)
    worst, e = (
        worst_case(problem, v),
        gaussian(np.random.default_rng(0), 2000, *problem.eps.shape, 2),
    )
    delta = (0.1 * e / np.linalg.norm(e, axis=-1, keepdims=True)).reshape(-1, *problem.h.shape)
    delta = np.concatenate([delta, worst.delta[None], worst.common_delta[None]])
    private, common = (x.min(0) for x in plain_rates(problem.h.numpy() + delta, v))
    for found, guaranteed in (
        (private, worst.rates - worst.shares),
        (common.min(-1), worst.common_rate),
    ):
        assert (found >= guaranteed.numpy() - 1e-9).all()
        np.testing.assert_allclose(found, guaranteed, rtol=0.02)
    assert (worst.wsr_upper >= worst.wsr).all()


@pytest.mark.parametrize(
    "parts", [{}, {"error_shape": np.diag([1, 0.5, 2, 1])}, {"access_points": 2}]
)
def test_the_smoothed_gradient_agrees_with_finite_differences(backend, parts):
    problem = rayleigh_problem(2, (2, 2, 4), snr_db=15, rate_splitting=True, **parts)
    rng, scaled, mu = np.random.default_rng(0), problem.scaled(), torch.full((2,), 1e-2).double()
    v = problem.scaled_beams(some_beams(problem)) + torch.tensor(gaussian(rng, *scaled.shape)) / 50
    step, weights = 1e-5 * torch.tensor(gaussian(rng, *v.shape)), torch.tensor([[1.0, 2, 3, 1]] * 2)
    above, below = ((weights * oracle.rates(scaled, v + x * step, mu)).sum(-1) for x in (1, -1))
    scaled = problem.replace(objective="max_min").scaled()
    gradient = smoothed_sum(scaled, v, mu, weights.double())[1]
    slope = (gradient.conj() * step).real.sum((1, 2, 3))
    torch.testing.assert_close(slope, (above - below) / 2, rtol=2e-3, atol=0)


@pytest.mark.parametrize("objective", ["wsr", "max_min"])
def test_the_value_is_differentiable(objective):
    problem = rayleigh_problem(1, (2, 2, 3), objective=objective, rate_splitting=True)
    v = some_beams(problem).requires_grad_()
    assert torch.autograd.gradcheck(lambda v: worst_case(problem, v).value, v, atol=1e-6)
    silent = (v.detach() * torch.tensor([1, 1, 0])[:, None]).requires_grad_()
    worst_case(problem, silent).value.sum().backward()
    assert silent.grad.isfinite().all() and silent.grad.any()


def test_simulated_rates_are_those_of_the_true_channels():
    problem = rayleigh_problem(3, (2, 2, 4), rate_splitting=True)
    v = some_beams(problem)
    private, common = plain_rates(problem.h, v)
    expected = private.sum((1, 2)) + common.min(-1).sum(-1)
    np.testing.assert_allclose(nominal_wsr(problem, v), expected)
    np.testing.assert_allclose(simulate(problem, v, 0, 2).value, [expected] * 2)
    assert (simulate(problem, v, 1e-4, 200).value > worst_case(problem, v).value).all()


def test_bad_input_is_named():
    with pytest.raises(InputError, match="rate_splitting must be true or false"):
        rayleigh_problem(rate_splitting="false")
    with pytest.raises(InputError, match="rate_splitting does not support several receive"):
        rayleigh_problem(receive=2, rate_splitting=True)
    with pytest.raises(InputError, match=r"\[B, M, K \+ 1, N\] = \[1, 1, 3, 2\]"):
        worst_case(Problem(np.ones((1, 1, 2, 1, 2)), rate_splitting=True), np.ones((1, 1, 2, 2)))
