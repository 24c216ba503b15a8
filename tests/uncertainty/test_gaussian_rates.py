"""The outage and the mean rate, against closed forms, quadrature and Monte Carlo."""

import numpy as np
import pytest
import torch
from helpers import gaussian, plain_sinr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from robustbf import InputError, Problem, cell_free, rayleigh, score, simulate, worst_case
from robustbf.uncertainty.gaussian import contour

both_rates = pytest.mark.parametrize("rate", ["outage", "mean"])


def test_one_user_has_the_outage_of_a_noncentral_chi_square(backend):
    factor, outage = np.meshgrid(np.logspace(-3, 8, 12), [1e-6, 1e-4, 1e-2, 0.05, 0.3, 0.5])
    factor, outage = factor.reshape(-1, 1, 1), outage.reshape(-1, 1, 1)
    h = np.sqrt(factor)[..., None, None] * [0.6, 0.8j]
    problem = Problem(h, noise=4.0, rate="outage", error_variance=1.0, outage=outage)
    sinr = score(problem, np.broadcast_to([1.2, -1.6j], problem.shape)).sinr.numpy()
    share = stats.ncx2.cdf(2 * sinr, 2, 2 * factor) / outage
    assert (share <= 1).all() and (share > 1 - 1e-5).all()


def test_rayleigh_fading_with_an_interferer_has_its_closed_forms(backend):
    signal, leak = np.meshgrid(np.logspace(-3, 9, 7), np.logspace(-2.5, 8.5, 6))
    a, b = signal.ravel(), leak.ravel()
    v = np.sqrt(np.stack([a, b], 1))[:, None, :, None] * np.eye(2)
    problem = Problem(np.zeros((len(a), 1, 2, 1, 2)), rate="outage", error_variance=1.0)
    sinr = score(problem, v).sinr[:, 0, 0].numpy()
    outage = 1 - np.exp(-sinr / a) / (1 + sinr * b / a)
    assert (outage <= 0.05).all() and (outage > 0.05 - 1e-9).all()
    nats = a / (a - b) * (special.hyperu(1, 1, 1 / a) - special.hyperu(1, 1, 1 / b))
    found = score(problem.replace(rate="mean"), v).rates[:, 0, 0]
    np.testing.assert_allclose(found, nats / np.log(2), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("factor", [0.1, 30.0])
@pytest.mark.parametrize("gain", [1.0, 1e6])
def test_one_antenna_fades_signal_and_interference_together(backend, factor, gain):
    """The covariance has rank 1, on which a fixed contour fails."""
    h, v = np.full((1, 1, 3, 1, 1), np.sqrt(factor * gain)), np.array([[[[1], [0.5j], [0.2]]]])
    problem, fading = Problem(h, rate="outage", error_variance=gain), stats.ncx2(2, 2 * factor)

    def rate(x):
        return np.log2(1 + gain * x / (2 + 0.29 * gain * x))

    assert 0 <= rate(fading.ppf(0.05)) - score(problem, v).rates[0, 0, 0] < 3e-6
    mean, _ = integrate.quad(
        lambda t: rate(np.e**t) * fading.pdf(np.e**t) * np.e**t, -30, 6, limit=200
    )
    assert score(problem.replace(rate="mean"), v).rates[0, 0, 0] == pytest.approx(mean, rel=1e-7)


@st.composite
def wild_problems(draw):
    cells, users, antennas = (draw(st.integers(1, most)) for most in (2, 4, 4))
    rng, links = np.random.default_rng(draw(st.integers(0, 2**32))), (3, cells, users, cells)
    gain, rank = 10 ** rng.uniform(-2, 6, links), draw(st.integers(1, antennas))
    h, v = gaussian(rng, *links, antennas) * np.sqrt(gain / 2)[..., None], None
    variance = gain * 10 ** rng.uniform(draw(st.sampled_from([-8, -2])), np.log10(3), links)
    shape = gaussian(rng, *links, antennas, rank) @ gaussian(rng, *links, rank, antennas) / antennas
    v = gaussian(rng, *links[:3], antennas) * 10 ** rng.uniform(-2, 0, (*links[:3], 1))
    if draw(st.booleans()):
        v = np.linalg.pinv(np.einsum("bmkma->bmka", h)).swapaxes(-1, -2) * np.sqrt(gain.max())
    v = v * (rng.random((*links[:3], 1)) > 0.2)
    outage = rng.choice([0.01, 0.05, 0.5], links[:3])
    return Problem(h, rate="outage", error_variance=variance, error_shape=shape, outage=outage), v


def drawn_rates(problem, v, draws):
    e = gaussian(np.random.default_rng(0), draws, *problem.h.shape)
    e = e * np.sqrt(problem.error_variance.numpy() / 2)[..., None]
    h = problem.h.numpy() + np.einsum("d...i,...ia->d...a", e, problem.error_shape.numpy())
    sinr = plain_sinr(h.reshape(-1, *h.shape[2:]), np.tile(v, (draws, 1, 1, 1)), 1.0)
    return np.log1p(sinr).reshape(draws, *problem.weights.shape) / np.log(2)


@settings(max_examples=20)
@given(wild_problems())
def test_monte_carlo_confirms_both_rates(case):
    (problem, v), draws = case, 4000
    drawn, outage = drawn_rates(problem, v, draws), problem.outage.numpy()
    rates, silent = score(problem, v).rates.numpy(), ~v.any(-1)
    assert (stats.binom.sf((drawn < rates).sum(0) - 1, draws, outage) > 1e-6).all()
    tight = stats.binom.cdf((drawn <= rates * (1 + 1e-5)).sum(0), draws, outage) > 1e-6
    mean = score(problem.replace(rate="mean"), v).rates.numpy()
    # Rare draws may carry much of a mean, and then a sample understates its own deviation.
    room = 5 * drawn.std(0) / draws**0.5 + 20 * np.ptp(drawn, axis=0) / draws + 1e-5 * mean
    assert tight.all() and (abs(mean - drawn.mean(0)) <= room).all()
    assert not rates[silent].any() and not mean[silent].any()


@both_rates
@settings(max_examples=8)
@given(case=wild_problems())
def test_the_kernels_equal_plain_torch(monkeypatch, rate, case):
    found = []
    for compiled in "10":
        monkeypatch.setenv("ROBUSTBF_KERNELS", compiled)
        v = torch.tensor(case[1], requires_grad=True)
        rates = score(case[0].replace(rate=rate), v).rates
        found.append((rates.detach(), torch.autograd.grad(rates.sum(), v)[0] * v.detach().conj()))
    torch.testing.assert_close(found[0][0], found[1][0], rtol=1e-8, atol=1e-12)
    torch.testing.assert_close(found[0][1], found[1][1], rtol=1e-4, atol=1e-5)


def test_a_contour_that_is_cut_short_only_lowers_the_rate(monkeypatch):
    problem = Problem(rayleigh(8, 1, 3, 2), power=100.0, rate="outage", error_variance=0.05)
    v = gaussian(np.random.default_rng(0), *problem.shape)
    exact = score(problem, v).rates
    monkeypatch.setenv("ROBUSTBF_KERNELS", "0")
    monkeypatch.setattr(contour, "MOST_PANELS", 3)
    cut = score(problem, v).rates
    assert (cut <= exact).all() and (cut < 0.999 * exact).any() and cut.any()


@both_rates
@pytest.mark.parametrize("parts", [{}, {"access_points": 2}, {"rate_splitting": True}], ids=str)
def test_the_slopes(rate, parts):
    rng, size = np.random.default_rng(1), 2 // parts.get("access_points", 1)

    def rates(v, h, variance, noise, shape):
        errors = {"error_variance": variance, "error_shape": shape}
        return score(Problem(h, noise=noise, rate=rate, **errors, **parts), v).rates

    v = gaussian(rng, 1, 2, 2 + ("rate_splitting" in parts), 2)
    arrays = (
        v,
        gaussian(rng, 1, 2, 2, 2, 2),
        np.array(0.05),
        np.array(0.5),
        gaussian(rng, size, size),
    )
    assert torch.autograd.gradcheck(rates, [torch.tensor(x, requires_grad=True) for x in arrays])


@both_rates
def test_without_errors_they_are_the_nominal_rates(backend, rate):
    problem = Problem(rayleigh(4, 2, 2, 3), power=100.0)
    v = gaussian(np.random.default_rng(0), *problem.shape)
    found = score(problem.replace(rate=rate, error_variance=0.0), v)
    torch.testing.assert_close(found.rates, score(problem, v).rates, rtol=1e-8, atol=0)
    assert found.delta is None and torch.equal(found.wsr_upper, found.wsr)


@both_rates
@pytest.mark.parametrize("splitting", [False, True])
def test_simulate_confirms_them_in_a_network(rate, splitting):
    drop = cell_free(2, 4, 3, 2, pilots=2, cluster="pilots")
    problem = drop.problem(rate=rate, objective="max_min", rate_splitting=splitting)
    v = 0.1 * gaussian(np.random.default_rng(0), *problem.shape)
    v[:, :, :3] *= 0.1 * drop.serving.repeat_interleave(2, -1).numpy()
    found, drawn = score(problem, v), simulate(problem, v, draws=20_000).rates
    assert not splitting or (found.shares.sum(-1) > 1e-3).all()
    if rate == "mean":
        assert ((drawn.mean(0) - found.rates).abs() < 4 * drawn.std(0) / 20_000**0.5).all()
    else:
        outage = (drawn < found.rates).double().mean(0)
        assert outage.max() < 0.055 and outage.min() > (0.02 if splitting else 0.045)


def test_each_decoding_gets_half_the_outage_where_a_common_stream_is_sent():
    plain = Problem(rayleigh(3, 1, 2, 3), rate="outage", error_variance=0.02, outage=0.1)
    split = plain.replace(rate_splitting=True)
    v = gaussian(np.random.default_rng(0), *split.shape)
    private = score(plain.replace(outage=0.05), v[:, :, :2]).sinr
    torch.testing.assert_close(score(split, v).sinr, private)
    v[:, :, 2] = 0
    torch.testing.assert_close(score(split, v).rates, score(plain, v[:, :, :2]).rates)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rate": "ergodic"}, "rate must be worst_case or outage or mean"),
        ({"rate": "mean"}, "needs error_variance"),
        ({"error_variance": 0.1}, "error_variance needs rate="),
        ({"rate": "mean", "error_variance": 0.1, "eps": 0.1}, "takes no eps above 0"),
        ({"rate": "outage", "error_variance": -1}, "error_variance must be zero or positive"),
        (
            {"rate": "outage", "error_variance": 1, "outage": 0.95},
            "outage must be from 1e-09 to 0.5",
        ),
        (
            {"rate": "mean", "error_variance": 1, "h": np.ones((1,) * 4 + (2, 2))},
            "receive antennas",
        ),
    ],
)
def test_refusals(parts, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"h": rayleigh(1, 1, 2, 2)} | parts)


@both_rates
def test_what_has_no_score_is_refused(backend, rate):
    problem, v = Problem(rayleigh(1, 1, 2, 2), rate=rate, error_variance=0.1), np.ones((1, 1, 2, 2))
    with pytest.raises(InputError, match=r"take score\(problem, v\)"):
        worst_case(problem, v)
    with pytest.raises(InputError, match="overflow"):
        score(problem, 1e200 * v)
    assert worst_case(problem.replace(rate="worst_case", eps=0.1), v).wsr > 0
