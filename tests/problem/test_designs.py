"""A design's errors are what they are said to be, and bad designs are refused."""

import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from robustbf import InputError, Problem, certify, rayleigh, score, simulate, solve, worst_case
from robustbf.base.layout import abs2


def gaussian(seed, *shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(seed))


H, C, V = gaussian(0, 2, 2, 2, 2, 3), 0.3 * gaussian(1, 2, 2, 2, 2, 5, 3), gaussian(2, 2, 2, 2, 3)
PHASES = gaussian(3, 2, 5).angle()


def plain_rates(h, cascaded, phases, v):
    """`[..., B, M, K]`, in bit/s/Hz."""
    whole = h + torch.einsum("be,...bmknea->...bmkna", (1j * phases).exp(), cascaded)
    gains = abs2(torch.einsum("...bmkna,bnla->...bmknl", whole, v))
    signal = torch.einsum("...mkmk->...mk", gains)
    return torch.log2(1 + signal / (1 + gains.sum((-2, -1)) - signal))


def of_norm(x, size, axes):
    return x * size / torch.linalg.vector_norm(x, dim=axes, keepdim=True)


@given(st.integers(0, 1000), st.floats(0, 0.2), st.floats(0.01, 0.1))
def test_no_sampled_errors_beat_the_guarantee_and_one_attains_it(seed, eps, xi):
    phases, v = gaussian(seed, 2, 5).angle(), gaussian(seed + 1, *V.shape)
    found = score(Problem(H, eps, cascaded=C, cascaded_eps=xi), v, phases)
    direct = of_norm(gaussian(seed, 200, *H.shape), eps, -1)
    cascaded = of_norm(gaussian(seed + 2, 200, *C.shape), xi, (-2, -1))
    assert (plain_rates(H + direct, C + cascaded, phases, v) >= found.rates - 1e-12).all()

    unit = found.delta / (eps + xi * math.sqrt(5))
    assert (unit.norm(dim=-1) <= 1 + 1e-9).all()
    rows = (-1j * phases).exp().view(2, 1, 1, 1, 5, 1) / math.sqrt(5)
    attained = plain_rates(H + eps * unit, C + xi * rows * unit[..., None, :], phases, v)
    torch.testing.assert_close(attained, found.rates, rtol=1e-7, atol=1e-9)


def test_climbed_errors_reach_the_guarantee_of_a_solution_and_no_less():
    found = solve(Problem(H, 0.1, 10.0, cascaded=C, cascaded_eps=0.05), "ascent", starts=4)
    free = [gaussian(i, 4, *x.shape).requires_grad_() for i, x in enumerate((H, C))]
    optimiser = torch.optim.Adam(free, lr=0.1)
    for _ in range(300):
        errors = of_norm(free[0], 0.1, -1), of_norm(free[1], 0.05, (-2, -1))
        rates = plain_rates(H + errors[0], C + errors[1], found.variables, found.v)
        assert (rates >= found.rates - 1e-9).all()
        optimiser.zero_grad()
        rates.sum().backward()
        optimiser.step()
    torch.testing.assert_close(rates.amin(0), found.rates, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("rate", ["outage", "mean"])
def test_gaussian_errors_of_both_channels_by_sampling_each(rate):
    errors = {"error_variance": 0.01, "cascaded_variance": 0.004, "outage": 0.1}
    found = score(Problem(H, cascaded=C, rate=rate, **errors), V, PHASES).rates
    h, c = H + 0.1 * gaussian(4, 20000, *H.shape), C + 0.004**0.5 * gaussian(5, 20000, *C.shape)
    drawn = plain_rates(h, c, PHASES, V)
    if rate == "mean":
        torch.testing.assert_close(drawn.mean(0), found, rtol=0.02, atol=0)
    else:
        assert ((drawn < found).double().mean(0) - 0.1).abs().max() < 0.01


@pytest.mark.parametrize("rows", [1, 2, 7])
def test_a_rectangular_shape_gives_the_errors_of_its_rows(rows):
    """One user loses `eps |G v|` of its amplitude. Gaussian errors have that deviation."""
    h, v, shape = H[:, :1, :1, :1], V[:, :1, :1], gaussian(6, rows, 3).requires_grad_()

    def sinr(matrix):
        return worst_case(Problem(h, 0.01, error_shape=matrix), v).sinr.flatten()

    signal, leak = (h[:, 0, 0, 0] * v[:, 0, 0]).sum(-1), (v[:, 0, 0] @ shape.T).norm(dim=-1)
    torch.testing.assert_close(sinr(shape).detach(), (signal.abs() - 0.01 * leak).square().detach())
    assert torch.autograd.gradcheck(lambda x: sinr(x).as_subclass(torch.Tensor), shape)
    drawn = simulate(Problem(0 * h, error_shape=shape), v, 1.0, 20000).rates
    mean = (drawn * math.log(2)).expm1().mean(0).flatten()
    torch.testing.assert_close(mean, leak.square().detach(), rtol=0.04, atol=0)


def test_the_score_has_slopes_in_the_phases_and_the_cascaded_channel():
    def wsr(phases, cascaded):
        found = score(Problem(H, 0.05, cascaded=cascaded, cascaded_eps=0.02), V, phases).wsr
        return found.as_subclass(torch.Tensor)

    leaves = [x.clone().requires_grad_() for x in (PHASES, C)]
    assert torch.autograd.gradcheck(wsr, leaves, fast_mode=True)


def turned(x, h):
    return h * (1j * x[:, None, None, None]).exp()


OWN = {"h": turned, "variables": np.zeros((2, 3)), "bounds": (-1, 1), "data": {"h": H.numpy()}}
DESIGNS = [{"h": H, "cascaded": C, "phase_bits": 2}, {"h": H, "rf_chains": 2}, OWN]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_survives_copies_and_gets_no_bound(design):
    problem = Problem(**design, eps=0.1, objective="max_min")
    first = problem.first_variables()
    with torch.inference_mode():
        made_there = Problem(**design, eps=0.1, objective="max_min")
    for copy in (pickle.loads(pickle.dumps(problem)), problem.replace(power=1.0), made_there):
        assert torch.equal(copy.at(first).h, problem.at(first).h)
        assert solve(copy, "ascent", starts=1, max_iterations=10).bound is None
    assert torch.equal(problem.select(slice(1, 2)).at(first[1:]).h, problem.at(first).h[1:])
    assert problem.at(first).replace(eps=0).design is None
    with pytest.raises(InputError, match="certify does not support"):
        certify(problem, V)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cascaded": C[..., :2]}, r"cascaded must have the shape .*\[2, 2, 2, 2, E, 3\]"),
        ({"cascaded": H}, "axis for the E elements"),
        ({"cascaded": C * np.nan}, "cascaded must be finite"),
        ({"cascaded_eps": 0.1}, "cascaded_eps needs a surface"),
        ({"cascaded": C, "cascaded_variance": 0.1}, "cascaded_variance needs rate="),
        ({"cascaded": C, "cascaded_eps": 1, "rate": "mean", "error_variance": 1}, "no cascaded_e"),
        (
            {"cascaded": C, "cascaded_eps": 1, "error_shape": np.eye(3)},
            "not supported with error_s",
        ),
        ({"cascaded": C, "rf_chains": 2}, "cascaded with rf_chains is not supported"),
        ({"rf_chains": 4}, "rf_chains, for 3 antenna"),
        ({"rf_chains": 2, "access_points": 3}, "does not support access_points"),
        ({"rf_chains": 1, "phase_bits": 4, "limits": (np.ones((3, 3)), 0)}, "nulls in 1 direction"),
        ({"phase_bits": 2}, "phase_bits needs phases"),
        ({"rf_chains": 2, "phase_bits": 0}, "phase_bits must be"),
        ({"variables": PHASES}, "variables needs a function"),
        ({"data": {}}, "data needs a function"),
        (OWN | {"variables": None}, "needs variables"),
        (OWN | {"bounds": (1, 2)}, "within the bounds"),
        (OWN | {"bounds": (np.zeros(4), 1)}, "bounds must broadcast"),
        (OWN | {"data": {"h": H[:1]}}, "first axis B = 2"),
        (OWN | {"h": lambda x, h: turned(x, h)[:, 0]}, r"must return shape \[B, M, K, M, N\]"),
        (OWN | {"h": lambda x, h: turned((x - 0.5).log(), h)}, "returned NaN"),
        (OWN | {"h": lambda x, h: turned((x + 0.01).sqrt(), h)}, "returned NaN"),
        (OWN | {"h": lambda x, h: turned(x.abs().sqrt(), h)}, "slopes that are NaN"),
        (OWN | {"h": lambda x, h: turned(x.detach(), h)}, "has no slope"),
        (OWN | {"h": lambda x, h: turned(x.round(), h)}, "has no slope"),
        (OWN | {"h": lambda x, h: turned(torch.tensor(x.numpy()), h)}, "has no slope"),
        (OWN | {"h": lambda x, h: h.numpy()}, "must return a torch tensor"),
        (OWN | {"h": lambda x, h: turned(x - x.mean(0), h)}, "rows that depend on one another"),
        (OWN | {"h": lambda x, h: turned(x, h / h.norm())}, "rows that depend on one another"),
        (OWN | {"h": lambda x, h: turned(x + torch.rand(3), h)}, "or on chance"),
        (OWN | {"h": lambda x, h: turned(x, H)}, "through data"),
    ],
)
def test_a_bad_design_is_refused_with_the_reason(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"h": H} | arguments)


def test_what_a_design_does_not_allow_is_marked():
    h = rayleigh(2, 1, 2, 6)
    problem = Problem(h, 0.1, rf_chains=2, phase_bits=2)
    found, digital = solve(problem, "rzf"), solve(Problem(h, 0.1), "rzf").v
    pairs = (found.v, found.variables), (found.v, found.variables + 0.1), (digital, found.variables)
    statuses = [solve(problem, lambda _, pair=pair: pair).status_names[0] for pair in pairs]
    assert statuses == ["given", "over_budget", "over_budget"]
    with pytest.warns(RuntimeWarning, match="does not allow them"):
        score(problem, digital, found.variables)
    with pytest.warns(RuntimeWarning, match="came without variables"):
        alone = solve(problem, lambda _: digital)
    torch.testing.assert_close(alone.variables, found.variables)
    torch.testing.assert_close(alone.digital @ (1j * alone.variables).exp(), alone.v)
    outside = solve(Problem(**OWN), lambda p: (0.1 * V, p.variables + 2))
    assert outside.status_names == ["over_budget"] * 2
