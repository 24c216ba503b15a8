"""The textbook networks follow their stated models."""

import itertools
import math
import pickle
import re
from dataclasses import fields

import numpy as np
import pytest
import torch
from helpers import ROOT

from robustbf import Drop, InputError, cell_free, cellular, solve, worst_case
from robustbf.channels import network
from robustbf.channels.scattering import local_scattering, toeplitz

BOTH = pytest.mark.parametrize("scenario", [cellular, cell_free])


def by_link(drop):
    """`h`, `true_h` and `error_shape` as `[B, users, sites, ...]` in NumPy."""
    n = drop.error_shape.shape[-1]
    links = (len(drop.h), -1, drop.sites.shape[1], n)
    h, true_h = (x.numpy().reshape(links) for x in (drop.h, drop.true_h))
    return h, true_h, drop.error_shape.numpy().reshape(*links, n)


def gains(drop):
    return drop.gain.numpy().reshape(len(drop.h), -1, drop.sites.shape[1])


def offsets(drop, origins=None):
    """`[B, users, sites]` as x + jy, from the nearest of each site's nine copies."""
    users = drop.users.flatten(1, 2).numpy() @ [1, 1j]
    sites = (drop.sites if origins is None else origins).numpy() @ [1, 1j]
    width, height = drop.area
    shifts = [x * width + 1j * y * height for x, y in itertools.product((-1, 0, 1), repeat=2)]
    every = (users[:, :, None] - sites[:, None])[..., None] + shifts
    return np.take_along_axis(every, abs(every).argmin(-1)[..., None], -1)[..., 0]


def shadowing(drop):
    ground = abs(offsets(drop))
    if drop.access_points is None:
        return 10 * np.log10(gains(drop)) + 35.3 + 37.6 * np.log10(ground)
    return 10 * np.log10(gains(drop)) + 30.5 + 36.7 * np.log10(np.hypot(ground, 10))


def integrated(azimuth, spread, antennas, elevation=None, points=101):
    """Correlation matrices by the trapezoidal rule."""
    x = np.linspace(-8, 8, points)
    weights = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()
    sines = np.sin(azimuth[..., None] + spread * x)
    if elevation is not None:
        cosines = np.cos(elevation[..., None] + spread * x)
        sines = (sines[..., None] * cosines[..., None, :]).reshape(*azimuth.shape, -1)
        weights = np.outer(weights, weights).ravel()
    steering = np.exp(1j * np.pi * sines[..., None] * np.arange(antennas))
    return (weights[:, None] * steering).swapaxes(-1, -2) @ steering.conj()


def covariances(drop):
    """Those of the first drop's channels, and of what each user's pilot shows of them."""
    way, n = offsets(drop)[0], drop.error_shape.shape[-1]
    if drop.access_points is None:
        r = integrated(np.angle(way), math.radians(10), n)
    else:
        r = integrated(np.angle(way), math.radians(15), n, np.arctan2(10, abs(way)))
    r *= gains(drop)[0, ..., None, None]
    pilots = drop.pilots[0].flatten().numpy()
    noise = 10**-12.4 / (0.1 * (pilots.max() + 1))
    return r, np.einsum("uw,wsij->usij", pilots[:, None] == pilots, r) + noise * np.eye(n)


def moment(x, y):
    """The mean of `x^H y` over the batch, for each link."""
    return np.einsum("b...i,b...j->...ij", x.conj(), y) / len(x)


def whitened(x, shape):
    return (x[..., None, :] @ np.linalg.inv(shape))[..., 0, :]


def root(covariance):
    return np.linalg.cholesky(covariance).conj().swapaxes(-1, -2)


def hardening_rate(signal, received, noise):
    """The sum rate per cell, from each user's mean useful amplitude and mean received power."""
    sinr = abs(signal) ** 2 / (received - abs(signal) ** 2 + noise)
    return 0.95 * float(np.log2(1 + np.asarray(sinr)).sum(-1).mean())


def sampled_rate(drop, v):
    """That of the beams `v`, with the means taken over the batch."""
    g = torch.einsum("bmkni,bnli->bmknl", drop.true_h, v)
    signal = torch.einsum("bmkmk->mk", g) / len(g)
    received = torch.view_as_real(g).square().sum((0, 3, 4, 5)) / len(g)
    return hardening_rate(signal.numpy(), received.numpy(), drop.noise)


def matched_filter_rate(antennas, seed, draws):
    drop = cellular(draws, 16, 10, antennas, seed, fixed_positions=True)
    v = torch.einsum("bmkmi->bmki", drop.h).conj()
    return sampled_rate(drop, math.sqrt(0.1) * v / v.norm(dim=-1, keepdim=True))


@pytest.fixture(scope="module", params=["cellular", "cell_free"])
def fading(request):
    """Many draws at one placement, in which users share pilots."""
    if request.param == "cellular":
        return cellular(4000, 4, 2, 3, seed=1, fixed_positions=True)
    return cell_free(4000, 4, 5, 3, seed=1, pilots=2, fixed_positions=True)


@pytest.mark.parametrize(("antennas", "degrees"), [(1, 10), (4, 15), (100, 10), (30, 0), (9, 60)])
def test_local_scattering_is_its_integral(antennas, degrees):
    azimuth, spread = np.array([-2.8, -0.4, 0, 1.1, np.pi / 2]), math.radians(degrees)
    found = toeplitz(local_scattering(torch.from_numpy(azimuth), spread, antennas))
    expected = integrated(azimuth, spread, antennas, points=1001)
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_local_scattering_with_elevation_is_its_double_integral():
    azimuth, elevation = np.array([-2.8, 0.3, 1.1]), np.array([0.02, 0.7, 1.5])
    found = local_scattering(torch.from_numpy(azimuth), 0.26, 8, torch.from_numpy(elevation))
    np.testing.assert_allclose(toeplitz(found), integrated(azimuth, 0.26, 8, elevation), atol=1e-11)


def test_the_error_shape_is_a_root_of_the_mmse_covariance(fading):
    r, q = covariances(fading)
    shape = by_link(fading)[2][0]
    expected = r - r @ np.linalg.solve(q, r)
    found = shape.conj().swapaxes(-1, -2) @ shape
    assert abs((found - expected) / expected[..., :1, :1]).max() < 1e-4


def test_channels_have_their_covariance(fading):
    white = whitened(by_link(fading)[1], root(covariances(fading)[0]))
    assert abs(moment(white, white) - np.eye(3)).max() < 0.06


def test_errors_are_white_and_uncorrelated_with_the_estimates(fading):
    h, true_h, shape = by_link(fading)
    e = whitened(true_h - h, shape[0])
    assert abs(moment(e, e) - np.eye(3)).max() < 0.06
    assert abs(moment(e.conj(), e)).max() < 0.08
    assert abs(moment(e, h / h.std(0))).max() < 0.06
    wrong = whitened(true_h - h, shape[0].conj())
    assert abs(moment(wrong, wrong) - np.eye(3)).max() > 1


@BOTH
def test_errors_are_white_when_positions_change(scenario):
    h, true_h, shape = by_link(scenario(40, 9, 12, 4))
    e = whitened(true_h - h, shape).reshape(-1, 4)
    assert abs(moment(e, e) - np.eye(4)).max() < 4 / math.sqrt(len(e))


def test_only_users_on_one_pilot_have_correlated_estimates(fading):
    h, (r, q) = by_link(fading)[0], covariances(fading)
    pilots, deviation = fading.pilots[0].flatten().tolist(), h.std(0)
    for a, b in itertools.combinations(range(len(pilots)), 2):
        scale = deviation[a, :, :, None] * deviation[b, :, None]
        expected = (pilots[a] == pilots[b]) * r[a] @ np.linalg.solve(q[a], r[b]) / scale
        assert abs(moment(h[:, a], h[:, b]) / scale - expected).max() < 0.06
        assert pilots[a] != pilots[b] or abs(expected).max() > 0.18


@BOTH
@pytest.mark.parametrize("more", [{"angular_spread_deg": 0}, {"noise_dbm": -300}])
def test_singular_covariances_are_drawn(scenario, more):
    drop = scenario(2, 4, 3, 48, **more)
    assert all(np.isfinite(x).all() for x in by_link(drop))


@BOTH
def test_path_loss_wraps_around(scenario):
    drop = scenario(3, 12, 5, 1, shadowing_db=0)
    assert abs(shadowing(drop)).max() < 1e-9
    direct = (drop.users.flatten(1, 2)[:, :, None] - drop.sites[:, None]).norm(dim=-1)
    assert (direct.numpy() > abs(offsets(drop)) + 1).any()
    for points in (drop.users, drop.sites):
        assert (points >= 0).all() and (points <= torch.tensor(drop.area)).all()


def test_cells_tile_the_area_and_hold_their_users():
    drop = cellular(20, 6, 30, 1)
    assert drop.area == (750, 500) and cellular(1, 5, 1, 1, rows=1, side=100).area == (500, 100)
    assert drop.sites[0].tolist() == [[x, y] for y in (125, 375) for x in (125, 375, 625)]
    around = drop.users - drop.sites[:, :, None]
    assert 124 < around.abs().max() <= 125 and 35 <= around.norm(dim=-1).min() < 36
    share = math.pi * (100**2 - 35**2) / (250**2 - math.pi * 35**2)
    assert (around.norm(dim=-1) < 100).double().mean() == pytest.approx(share, abs=0.03)


def test_cellular_shadowing_leaves_the_own_bs_strongest():
    alone = shadowing(cellular(40, 1, 100, 1))
    assert abs(alone.mean()) < 0.5 and alone.std() == pytest.approx(10, rel=0.04)
    drop = cellular(10, 9, 10, 1)
    assert (drop.gain.argmax(-1) == torch.arange(9)[:, None]).all()
    assert shadowing(drop).std() == pytest.approx(10, rel=0.05)


def test_cell_free_shadowing_is_shared_by_near_users():
    drop = cell_free(1, 4000, 12, 1, side=80)
    found, apart = shadowing(drop)[0], abs(offsets(drop, drop.users[:, 0]))[0]
    assert abs(found.mean()) < 0.1 and np.sort(apart)[:, 1].min() < 9
    np.testing.assert_allclose(np.cov(found) / 4**2, 2 ** (-apart / 9), atol=0.07)
    crowded = shadowing(cell_free(1, 4000, 30, 1, side=10))
    assert crowded.std() == pytest.approx(4, rel=0.04)


def test_cellular_pilots_are_reused_in_every_cell():
    assert (cellular(2, 4, 3, 1).pilots == torch.arange(3)).all()
    assert cellular(1, 4, 3, 1, pilots=12).pilots.unique().numel() == 12


def test_a_cell_free_user_takes_the_least_contaminated_pilot():
    drop = cell_free(3, 16, 14, 1, pilots=4)
    for gain, pilots in zip(gains(drop), drop.pilots[:, 0].numpy(), strict=True):
        assert pilots[:4].tolist() == [0, 1, 2, 3]
        for user in range(4, 14):
            heard = gain[:user, gain[user].argmax()]
            assert pilots[user] == np.bincount(pilots[:user], heard).argmin()


def test_the_strongest_access_points_serve():
    drop, whole = cell_free(3, 16, 6, 2, cluster=5), cell_free(3, 16, 6, 2)
    gain = drop.gain[:, :, :, 0]
    assert torch.equal(drop.serving, gain >= gain.sort().values[..., -5, None])
    assert whole.serving.all() and torch.equal(whole.h, drop.h)


def test_shapes_and_units():
    drop = cellular(2, 4, 3, 5)
    assert drop.h.shape == drop.true_h.shape == (2, 4, 3, 4, 5) and drop.h.dtype == torch.complex128
    assert drop.error_shape.shape == (2, 4, 3, 4, 5, 5) and drop.gain.shape == (2, 4, 3, 4)
    assert drop.serving is None and drop.access_points is None
    assert drop.power == pytest.approx(0.3) and drop.noise / 10**-12.4 == pytest.approx(1)
    drop = cell_free(2, 4, 3, 5)
    assert drop.h.shape == drop.true_h.shape == (2, 1, 3, 1, 20)
    assert drop.error_shape.shape == (2, 1, 3, 1, 4, 5, 5) and drop.gain.shape == (2, 1, 3, 1, 4)
    assert drop.serving.shape == (2, 1, 3, 4) and drop.users.shape == (2, 1, 3, 2)
    assert (drop.power, drop.access_points, drop.area) == (0.2, 4, (200, 200))


@BOTH
@pytest.mark.parametrize("fixed", [False, True])
def test_a_seed_gives_one_result_that_a_larger_batch_extends(scenario, fixed, monkeypatch):
    before = torch.get_rng_state(), np.random.get_state()[1].copy()
    small = scenario(2, 4, 3, 2, 7, fixed_positions=fixed)
    assert torch.equal(small.h, scenario(2, 4, 3, 2, 7, fixed_positions=fixed).h)
    assert not torch.equal(small.users, scenario(2, 4, 3, 2, 8).users)
    assert torch.equal(small.users[0], small.users[1]) == fixed
    assert torch.equal(small.users, scenario(2, 4, 3, 6, 7, fixed_positions=fixed).users)
    monkeypatch.setattr(network, "CHUNK_ENTRIES", 1)
    large = pickle.loads(pickle.dumps(scenario(5, 4, 3, 2, 7, fixed_positions=fixed)))
    for item in fields(Drop):
        if isinstance(x := getattr(small, item.name), torch.Tensor):
            torch.testing.assert_close(getattr(large, item.name)[:2], x, rtol=1e-8, atol=0)
    assert torch.equal(before[0], torch.get_rng_state())
    assert (before[1] == np.random.get_state()[1]).all()


SIZES = {cellular: {"cells": 4}, cell_free: {"access_points": 4}}
BAD = {"batch": 0, "users": 2.0, "antennas": None, "seed": -1, "side": 0, "pilots": 0}
BAD |= {"power": 0, "pilot_power": -1, "noise_dbm": math.nan, "shadowing_db": -1}
BAD |= {"angular_spread_deg": "10", "path_loss_exponent": -2, "gain_at_1m_db": math.inf}
BAD |= {"fixed_positions": "no", "max_entries": None}


@pytest.mark.parametrize(
    ("scenario", "name", "value"),
    [(scenario, *item) for scenario in SIZES for item in BAD.items()]
    + [(cellular, *item) for item in [("cells", 7), ("rows", 3), ("min_distance", 126)]]
    + [(cell_free, *item) for item in [("access_points", 0), ("cluster", 5), ("height", -1)]],
)
def test_a_bad_argument_is_named(scenario, name, value):
    with pytest.raises(InputError, match=f"^{name}"):
        scenario(**{"batch": 1, "users": 2, "antennas": 2} | SIZES[scenario] | {name: value})


@BOTH
def test_large_sizes_are_refused_before_any_work(scenario):
    entries = scenario(3, 4, 2, 5).error_shape.numel()
    scenario(3, 4, 2, 5, max_entries=entries)
    with pytest.raises(InputError, match=r"error_shape.*max_entries"):
        scenario(3, 4, 2, 5, max_entries=entries - 1)
    with pytest.raises(InputError, match="max_entries"):
        scenario(10**12, 4, 2, 5, fixed_positions=True)


def test_sampled_matched_filters_have_the_closed_form_rate():
    """Beams that have unit norm only on average have a rate in closed form."""
    cells, users = 4, 2
    drop = cellular(4000, cells, users, 6, seed=2, fixed_positions=True)
    r, q = covariances(drop)
    every, home = np.arange(cells * users), np.arange(cells).repeat(users)
    filters = np.linalg.solve(q, r)[every, home]
    own = r[every, home] @ filters  # the covariance of the estimate behind each beam
    norms = np.einsum("wii->w", own).real
    incoherent = np.einsum("uwij,wji->uw", r[:, home], own).real
    coherent = abs(np.einsum("uwij,wji->uw", r[:, home], filters)) ** 2
    received = (incoherent + coherent * (every[:, None] % users == every % users)) @ (0.1 / norms)
    signal = np.sqrt(0.1 * norms).reshape(cells, users)
    expected = hardening_rate(signal, received.reshape(cells, users), drop.noise)

    scale = torch.from_numpy(np.sqrt(0.1 / norms)).view(cells, users, 1)
    v = scale * torch.einsum("bmkmi->bmki", drop.h).conj()
    assert sampled_rate(drop, v) == pytest.approx(expected, rel=0.02)


def test_matched_filters_have_the_rate_of_the_book():
    rates = [matched_filter_rate(20, seed, draws=25) for seed in range(4)]
    assert np.mean(rates) == pytest.approx(9.81, rel=0.08)


def test_a_cellular_drop_gives_its_problem():
    drop = cellular(2, 4, 2, 3)
    problem = drop.problem(0.5, objective="max_min", power=3)
    assert torch.equal(problem.h, drop.h) and torch.equal(problem.error_shape, drop.error_shape)
    assert (problem.power == 3).all() and (problem.noise == drop.noise).all()
    assert (problem.eps == 0.5).all() and problem.objective == "max_min"
    assert drop.problem(0, h=drop.true_h, error_shape=None).error_shape is None


def test_the_guarantee_covers_the_true_channels_within_its_radius():
    drop = cellular(3, 2, 2, 4, pilots=4)
    h, true_h, shape = by_link(drop)
    lengths = np.linalg.norm(whitened(true_h - h, shape), axis=-1).reshape(drop.gain.shape)
    solution = solve(drop.problem(lengths), "rzf")
    achieved = worst_case(drop.problem(0, h=drop.true_h), solution.v)
    assert (solution.wsr > 0).all() and (solution.rates <= achieved.rates).all()


def test_the_example_in_the_docs():
    page = (ROOT / "docs/scenarios.md").read_text(encoding="utf-8")
    (source,), names = re.findall(r"^```python\n(.*?)^```", page, re.S | re.M), {}
    exec(source, names)
    assert names["achieved"].mean() > names["guaranteed"].mean() > 0


def test_a_cell_free_drop_gives_its_problem():
    drop = cell_free(2, 4, 3, 2, cluster=2)
    h, true_h, shape = by_link(drop)
    lengths = np.linalg.norm(whitened(true_h - h, shape), axis=-1).reshape(drop.gain.shape)
    problem = drop.problem(lengths)
    assert problem.access_points == 4 and torch.equal(problem.serving, drop.serving)
    assert torch.equal(problem.error_shape, drop.error_shape) and (problem.power == 0.2).all()
    assert drop.problem(1, serving=True).serving.all()
    solution = solve(problem, "rzf")
    assert torch.equal(solution.v.unflatten(-1, (4, 2)).norm(dim=-1) > 0, drop.serving)
    achieved = worst_case(drop.problem(0, h=drop.true_h), solution.v)
    assert (solution.wsr > 0).all() and (solution.rates <= achieved.rates).all()
