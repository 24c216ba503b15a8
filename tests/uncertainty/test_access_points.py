"""The guarantee when each access point has errors of its own."""

import numpy as np
import pytest
import torch
from helpers import gaussian, plain_sinr, problems_with_beams
from hypothesis import given
from hypothesis import strategies as st

from robustbf import InputError, Problem, outage_radius, simulate, solve, worst_case


def network(rng, cells, users, count, size, shaped=False, batch=2, span_db=40):
    """Gains over `span_db`, radii from 0 to past the channel, and regularised zero forcing."""
    links = batch, cells, users, cells, count
    h = gaussian(rng, *links, size) * 10 ** rng.uniform(0, span_db / 20, (*links, 1))
    eps = np.linalg.norm(h, axis=-1) * rng.choice([0, 0.01, 0.1, 0.1, 0.2, 1.5], links)
    shape = None
    if shaped:  # some are singular
        shape = gaussian(rng, *links, size, size) * rng.choice([0, 0.1, 0.4], (*links, size, 1))
    serving = rng.random((batch, cells, users, count)) < 0.7
    serving[..., 0] = True
    parts = {"access_points": count, "serving": serving, "error_shape": shape}
    power, noise = rng.uniform(0.1, 2, (batch, cells, count)), rng.uniform(0.5, 2, links[:3])
    problem = Problem(h.reshape(*links[:4], -1), eps, power, noise, **parts)
    return problem, solve(problem, "rzf").v


def errors_at(problem, e):
    """Those for the points `e [..., L, n]`, scaled to the edge of each ball."""
    e = problem.eps[..., None] * e / e.norm(dim=-1, keepdim=True)
    shaped = (
        e if problem.error_shape is None else (e[..., None, :] @ problem.error_shape)[..., 0, :]
    )
    return shaped.flatten(-2)


def sinr_at(problem, v, delta):
    received = torch.einsum("...bmkna,bnla->...bmknl", problem.h + delta, v).abs().square()
    signal = torch.einsum("...mkmk->...mk", received)
    own = torch.eye(signal.shape[-2:].numel()).view(received.shape[-4:])
    return signal / ((received * (1 - own)).sum((-2, -1)) + problem.noise)


@given(
    st.integers(0, 2**32), st.integers(1, 2), st.integers(1, 3), st.integers(2, 4), st.booleans()
)
def test_no_sampled_or_climbed_error_beats_the_guarantee(seed, cells, users, count, shaped):
    rng = np.random.default_rng(seed)
    problem, v = network(rng, cells, users, count, 1 + seed % 2, shaped)
    worst = worst_case(problem, v)
    e = torch.tensor(gaussian(rng, 16, *problem.eps.shape, 1 + seed % 2), requires_grad=True)
    optimiser = torch.optim.Adam([e], lr=0.3)
    for _ in range(30):
        found = sinr_at(problem, v, errors_at(problem, e))
        assert (found >= worst.sinr * (1 - 1e-9)).all()
        optimiser.zero_grad()
        found.log1p().sum().backward()
        optimiser.step()
    attained = np.log2(1 + plain_sinr(problem.h + worst.delta, v, problem.noise)).sum((1, 2))
    np.testing.assert_allclose(worst.wsr_upper, attained, rtol=1e-9, atol=1e-12)
    assert (worst.wsr <= worst.wsr_upper + 1e-12).all()
    points = worst.delta.unflatten(-1, (count, -1))
    if shaped:
        inverse = torch.linalg.pinv(problem.error_shape, rtol=1e-10)
        points = (points[..., None, :] @ inverse)[..., 0, :]
    assert (points.norm(dim=-1) <= problem.eps * (1 + 1e-9)).all()


@given(problems_with_beams())
def test_one_block_for_each_stream_gives_the_exact_worst_case(case):
    """M cells are one BS of M access points, each of which serves its own K users."""
    cells, v = case
    batch, count, users, antennas = cells.shape
    joint = Problem(
        cells.h.reshape(batch, 1, count * users, 1, count * antennas),
        cells.eps.reshape(batch, 1, count * users, 1, count),
        noise=cells.noise.reshape(batch, 1, -1),
        access_points=count,
    )
    beams = (v[:, :, :, None] * torch.eye(count)[:, None, :, None]).reshape(joint.shape)
    found, exact = worst_case(joint, beams).rates.flatten(1), worst_case(cells, v).rates.flatten(1)
    torch.testing.assert_close(found, exact, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("shaped", [False, True])
def test_the_kernel_gives_the_guarantee_of_plain_torch(shaped, monkeypatch):
    problem, v = network(np.random.default_rng(1), 2, 3, 3, 2, shaped, batch=6)
    compiled = worst_case(problem, v)
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    assert (compiled.rates > 0).sum() > 10
    torch.testing.assert_close(worst_case(problem, v).rates, compiled.rates, rtol=1e-8, atol=1e-12)


def test_one_user_loses_the_reach_of_every_access_point(backend):
    rng = np.random.default_rng(0)
    h, v, eps = gaussian(rng, 3, 2), gaussian(rng, 3, 2), np.array([0.1, 0, 0.3])
    problem = Problem(h.reshape(1, 1, 1, 1, 6), eps, noise=0.5, access_points=3)
    signal = abs((h * v).sum()) - eps @ np.linalg.norm(v, axis=-1)
    worst = worst_case(problem, v.reshape(problem.shape))
    np.testing.assert_allclose(
        [worst.wsr, worst.wsr_upper], np.log2(1 + signal**2 / 0.5), rtol=1e-9
    )


@pytest.mark.parametrize("optimised", [False, True], ids=["smooth", "at a kink of the error"])
def test_the_slopes_are_those_of_the_guarantee(optimised):
    rng = np.random.default_rng(2)
    h = torch.tensor(gaussian(rng, 1, 1, 4, 1, 6))
    eps = torch.tensor(rng.uniform(0.05, 0.15, (1, 1, 4, 1, 3)))
    v = solve(Problem(h, eps, 100, access_points=3), "ascent" if optimised else "rzf").v

    def wsr(h, eps, v):
        return worst_case(Problem(h, eps, 100, access_points=3), v).wsr

    leaves = [x.clone().requires_grad_() for x in (h, eps, v)]
    assert torch.autograd.gradcheck(wsr, leaves, eps=1e-6, rtol=2e-3, atol=1e-4, fast_mode=True)


def test_drawn_errors_have_each_access_points_variance_and_keep_the_outage():
    h, variance = np.ones((1, 1, 1, 1, 4)), np.array([0.002, 0.01])
    problem = Problem(h, access_points=2, error_shape=np.diag([1, 2]))
    v = np.array([1.0, 1, 2, 0]).reshape(problem.shape)
    rates = simulate(problem, v, variance, draws=20_000).rates.flatten()
    amplitude = (2**rates - 1).sqrt()
    assert float(amplitude.var()) == pytest.approx((5 * 0.002 + 4 * 0.01) / 2, rel=0.05)
    problem = problem.replace(eps=outage_radius(problem, variance, 0.1))
    assert (rates < worst_case(problem, v).wsr).double().mean() < 0.1


H = np.ones((2, 2, 3, 2, 4))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"access_points": 3}, "access_points=3 must divide the N = 4"),
        ({"access_points": 0}, "access_points"),
        ({"eps": np.ones((2, 2, 3, 2))}, r"eps needs an axis for them: \[B, M, K, M, L\]"),
        ({"eps": [0.1, 0.2]}, "eps needs an axis"),
        ({"power": np.ones((2, 2))}, r"power needs an axis for them: \[B, M, L\]"),
        ({"error_shape": np.eye(4)}, r"must end in \[N / L, N / L\]"),
        ({"error_shape": np.ones((2, 2, 2))}, "error_shape needs an axis"),
        ({"serving": [[1, 0], [0, 0], [1, 1]]}, "no access point to user 1 of cell 0"),
        ({"serving": [0.5, 1]}, "true or false"),
        ({"serving": np.ones((2, 2, 3))}, r"serving must broadcast to \[B, M, K, L\]"),
        ({"access_points": None, "serving": [True]}, "serving needs access_points"),
        ({"h": np.ones((1, 1, 2, 1, 2, 4))}, "several receive antennas"),
        ({"limits": (np.eye(4)[None], 0)}, "does not support a null"),
    ],
)
def test_bad_input(parts, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"h": H, "access_points": 2} | parts)
