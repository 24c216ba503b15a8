"""Surfaces, analog phases and a user's variables, against closed forms and brute force."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
import torch

from robustbf import InputError, Interrupted, Problem, score, solve, surface
from robustbf.optimise.ascent import AscentSettings, LocalAscent, iterate
from robustbf.problem import Point
from robustbf.solvers.starts.choice import plain_beams


def gaussian(seed, *shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(seed))


def close(found, expected, share):
    torch.testing.assert_close(found, expected, rtol=share, atol=0)


def with_surface(batch, cells, users, antennas, elements, direct=0.5, **more):
    h = direct * gaussian(0, batch, cells, users, cells, antennas)
    cascaded = gaussian(1, batch, cells, users, cells, elements, antennas) / elements**0.5
    return Problem(
        h, **{"eps": 0.05, "power": 30.0, "cascaded_eps": 0.02} | more, cascaded=cascaded
    )


def shifted(x, h, other):
    return h + other * (1j * x[:, None, None, None]).exp()


def posed(kind, **more):
    """Two cells of two users, with four antennas."""
    h, more = gaussian(0, 2, 2, 2, 2, 4), {"eps": 0.05, "power": 10.0} | more
    if kind == "surface":
        return Problem(h, cascaded=gaussian(1, 2, 2, 2, 2, 5, 4) / 3, **more)
    if kind == "analog":
        return Problem(h, rf_chains=3, **more)
    data = {"h": h, "other": gaussian(1, *h.shape)}
    return Problem(shifted, variables=np.zeros((2, 4)), bounds=(-1, 1), data=data, **more)


def check(problem, found):
    assert found.bound is found.gap is None
    close(found.value, score(problem, found.v, found.variables).value, 1e-12)
    assert (problem.load(found.v, found.variables) <= 1 + 1e-9).all()
    if problem.rf_chains:
        torch.testing.assert_close(found.digital @ (1j * found.variables).exp(), found.v)


@pytest.mark.parametrize("solver", ["ascent", "blrbf"])
@pytest.mark.parametrize(("direct", "xi"), [(0.5, 0.02), (0.0, 0.6)])
def test_one_user_and_one_antenna_reach_the_closed_form(solver, direct, xi):
    """All paths add up. In the second case an error can cancel the channel at random phases."""
    problem = with_surface(3, 1, 1, 1, 64, direct, cascaded_eps=xi)
    gain = problem.h.abs().flatten() + problem.cascaded.abs().flatten(1).sum(1) - 0.05 - 8 * xi
    close(solve(problem, solver, starts=1).value, torch.log2(1 + 30 * gain.square()), 1e-3)


def test_one_user_and_one_chain_reach_the_closed_form(backend):
    h = gaussian(0, 3, 1, 1, 1, 8)
    gain = h.abs().flatten(1).sum(1) / math.sqrt(8) - 0.1
    found = solve(Problem(h, 0.1, 10.0, rf_chains=1), "ascent", start="random")
    close(found.value, torch.log2(1 + 10 * gain.square()), 1e-3)


@pytest.mark.parametrize("bounds", [(0, 1e-3), (None, 1e-3), (-np.inf, np.inf)])
def test_variables_in_any_units_end_inside_or_on_their_bounds(bounds):
    """The gain is `2 - (x / 1 mm - 2)^2 / 10` times `2 - (y / 1 km - 0.5)^2`."""

    def channel(x):
        gain = (2 - (x[:, 0] / 1e-3 - 2).square() / 10) * (2 - (x[:, 1] / 1e3 - 0.5).square())
        return gain.view(-1, 1, 1, 1, 1)

    low, high = bounds[0] and [bounds[0], 0], [bounds[1], 1e3]
    problem = Problem(channel, variables=[[5e-4, 100]], bounds=(low, high))
    x = min(2, bounds[1] / 1e-3)
    for solver in ("ascent", "blrbf"):
        found = solve(problem, solver, starts=1)
        assert found.value.item() == pytest.approx(math.log2(1 + (4 - (x - 2) ** 2 / 5) ** 2), 1e-3)
        check(problem, found)


@pytest.mark.parametrize("objective", ["wsr", "max_min"])
@pytest.mark.parametrize("sight", [False, True])
def test_twice_as_many_chains_as_users_give_the_digital_value(objective, sight):
    h = gaussian(0, 3, 2, 2, 2, 8)
    digital = Problem(h / h.abs() if sight else h, 0.1, 10.0, objective=objective)
    problem = digital.replace(rf_chains=4)
    for solver, settings in (("ascent", {"starts": 1}), ("zf", {})):
        found = solve(problem, solver, **settings)
        close(found.value, solve(digital, solver).value, 2e-3)
        check(problem, found)


@pytest.mark.parametrize(
    ("size", "bits", "more"),
    [
        ((1, 1, 1), 2, {}),
        ((1, 2, 2), 2, {"objective": "max_min"}),
        ((2, 2, 2), 1, {}),
        ((1, 2, 2), 1, {"objective": "min_power", "min_rate": 1.0}),
    ],
)
def test_discrete_phases_match_brute_force_on_six_elements(size, bits, more):
    problem = with_surface(2, *size, 6, phase_bits=bits, **more)
    found, sign = solve(problem, "ascent"), problem.objective_kind.sign
    every = torch.tensor([*itertools.product(range(2**bits), repeat=6)]).double()
    rows = torch.arange(2).repeat_interleave(len(every))
    each = solve(problem.select(rows).at(every.repeat(2, 1) * 2 * math.pi / 2**bits), "ascent")
    merits = (sign * each.value).where(each.status != 8, -torch.inf)
    close(found.value, sign * merits.view(2, -1).amax(1), 2e-3)
    check(problem, found)


def test_discrete_phases_beat_rounding_the_free_ones():
    for free in (with_surface(2, 1, 3, 3, 24), Problem(gaussian(0, 2, 1, 2, 1, 8), rf_chains=2)):
        problem, best = free.replace(phase_bits=1), solve(free, "ascent", starts=1)
        rounded = (best.variables / math.pi).round() * math.pi
        if free.rf_chains:  # the beams are those of two antennas behind these chains
            basis = torch.linalg.qr((1j * rounded).exp().mT).Q
            fixed = Problem(free.h @ basis[:, None])
        else:
            fixed = free.at(rounded)
        found = solve(problem, "blrbf", starts=1)
        assert (found.value > 1.01 * solve(fixed, "ascent").value).all()
        assert set(found.variables.flatten().tolist()) == {0, math.pi}
        check(problem, found)


def test_the_beams_follow_the_phases_to_the_top_at_a_high_snr():
    """Without that, a climb stops on the slope, where a tighter tolerance gains several percent."""
    problem = with_surface(3, 1, 4, 4, 32, eps=0, cascaded_eps=0, power=1e4)
    found = solve(problem, "ascent", starts=1)
    further = solve(problem, "ascent", start=found, tolerance=1e-7, max_iterations=1000)
    assert found.status_names == ["converged"] * 3
    close(found.value, further.value, 0.01)


Q = torch.ones(4, 4)


@pytest.mark.parametrize(
    ("kind", "solver", "more"),
    [
        ("surface", "ascent", {"objective": "max_min", "rate_splitting": True}),
        ("surface", "blrbf", {"limits": (Q, 0.0)}),
        ("surface", "ascent", {"rate": "mean", "eps": 0, "cascaded_variance": 0.002}),
        ("surface", "blrbf", {"objective": "energy_efficiency", "circuit_power": 1.0}),
        ("analog", "blrbf", {"objective": "min_power", "min_rate": 1.0}),
        ("analog", "ascent", {"limits": (Q, 0.0), "objective": "proportional"}),
        ("analog", "ascent", {"rate": "outage", "eps": 0, "error_variance": 0.01}),
        ("own", "ascent", {"antenna_power": 1.0, "min_rate": 1.0}),
        ("own", "blrbf", {"rate_splitting": True}),
    ],
)
def test_any_problem_gains_from_its_variables(kind, solver, more):
    problem = posed(kind, **more)
    found = solve(problem, solver, starts=1)
    kept = solve(problem, "rzf") if kind == "analog" else None
    kept = kept or solve(problem.at(problem.first_variables()), "ascent")
    assert (problem.objective_kind.sign * (found.value / kept.value - 1) > 0.01).all()
    assert not problem.misses(found.rates).any()
    check(problem, found)


def test_several_receive_antennas_have_the_surface_of_one_in_each_row():
    h, cascaded = gaussian(0, 2, 1, 1, 1, 2, 1), gaussian(1, 2, 1, 1, 1, 1, 2, 1)
    found = solve(Problem(h, cascaded=cascaded), "ascent", starts=1)
    paths = h.flatten(1), cascaded.flatten(1)
    gain = sum(x.abs().square().sum(1) for x in paths) + 2 * torch.linalg.vecdot(*paths).abs()
    close(found.value, torch.log2(1 + gain), 1e-3)


@pytest.mark.parametrize("kind", ["surface", "analog", "own"])
@pytest.mark.parametrize("more", [{}, {"rate_splitting": True, "error_shape": gaussian(2, 6, 4)}])
def test_the_kernel_takes_the_steps_of_plain_torch(monkeypatch, kind, more):
    problem, ends = posed(kind, objective="max_min", **more).for_solvers(), []
    v = problem.sending(plain_beams(problem) + 0.1 * gaussian(3, *problem.shape)).v / 2
    for kernels in "10":
        monkeypatch.setenv("ROBUSTBF_KERNELS", kernels)
        point = Point(v, problem.variables)
        state = LocalAscent(AscentSettings()).state_at(problem, point, point)
        iterate(problem, state, 5, torch.zeros(2).double())
        ends.append(vars(state.climb.point))
    assert (ends[0]["variables"] - problem.variables).abs().max() > 0.01
    torch.testing.assert_close(*ends, rtol=0, atol=1e-3)


@pytest.mark.parametrize("kind", ["surface", "analog", "own"])
def test_baselines_keep_their_variables_and_nominal_ignores_the_errors(kind):
    problem = posed(kind, objective="max_min")
    for solver in ("wmmse", "mrt", "sdr"):
        found = solve(problem, solver)
        check(problem, found)
        if kind != "analog":
            assert torch.equal(found.variables, problem.first_variables())
            close(found.value, solve(problem.at(found.variables), solver).value, 1e-12)
    if kind == "analog":
        two = problem.replace(rf_chains=2)
        own = solve(problem.replace(rf_chains=None), "zf").v
        torch.testing.assert_close((1j * solve(two, "zf").variables).exp(), own / own.abs())
    if kind == "surface":
        exact = solve(problem.replace(eps=0), "ascent")
        torch.testing.assert_close(solve(problem, "nominal").variables, exact.variables)
    for solver in ("bladrbf", "search", "blrbf_paper"):
        with pytest.raises(InputError, match=f"'{solver}' does not support"):
            solve(problem.replace(objective="wsr"), solver)


def test_a_realization_does_not_depend_on_its_batch():
    problem = with_surface(3, 1, 4, 2, 8, phase_bits=2)
    run = partial(solve, solver="ascent", starts=8)
    close(run(problem.select(slice(2, 3))).value, run(problem).value[2:], 1e-3)


@pytest.mark.parametrize("calls", [0, 2])
@pytest.mark.parametrize(("kind", "solver"), [("surface", "ascent"), ("analog", "wmmse")])
def test_an_interrupt_leaves_beams_that_can_be_sent(kind, solver, calls):
    problem, count = posed(kind, phase_bits=1), itertools.count()

    def interrupt(progress):
        if next(count) == calls:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        solve(problem, solver, memory_mb=1e-3, callback=interrupt)
    check(problem, stop.value.solution)
    assert (stop.value.solution.value > 0).all()


def test_the_scenario_has_its_path_losses_and_its_line_of_sight():
    drop = surface(400, 2, 1, 2, 6, surfaces=2, rician_factor=3)
    sites, walls, users = map(torch.view_as_complex, (drop.sites, drop.surfaces, drop.users))
    walls = walls.repeat_interleave(3)
    for h, way, (at_1m, slope) in (
        (drop.h, (users[..., None] - sites)[..., None], (32.6, 36.7)),
        (drop.to_surface, (sites[:, None] - walls)[..., None], (35.6, 22)),
        (drop.from_surface, users[..., None] - walls, (35.6, 22)),
    ):
        fading = h * 10 ** ((at_1m + slope * way.abs().log10()) / 20)
        assert fading.abs().square().mean().item() == pytest.approx(1, abs=0.05)
        if h is drop.to_surface:
            assert fading.mean(0).abs().square().mean().item() == pytest.approx(3 / 4, abs=0.03)
    other = surface(3, 2, 1, 2, 40, blocked=False)
    assert torch.equal(other.h, drop.h[:3]) and users.abs().max() <= 10
    assert not surface(1, 1, 1, 1, 1, blocked=True).h.any()


@pytest.mark.parametrize("kind", ["surface", "analog"])
def test_a_deep_limit_is_no_worse_than_a_null(kind):
    null = posed(kind, limits=(Q, 0.0), weights=[[1, 1], [1, 0]])
    deep, exact = (solve(null.replace(limits=(Q, x)), "ascent") for x in (1e-7, 0.0))
    assert (deep.value > 0.99 * exact.value).all()


def test_one_chain_keeps_a_null_with_its_phases():
    """Opposite phases on each pair of antennas would do. The optimum is no worse."""
    h = gaussian(0, 2, 1, 1, 1, 6)
    problem = Problem(h, power=10.0, rf_chains=1, limits=(torch.ones(6, 6), 0.0))
    found, pairs = solve(problem, "ascent"), (h[..., ::2] - h[..., 1::2]).abs().flatten(1).sum(1)
    assert (found.value >= torch.log2(1 + 10 * pairs.square() / 6)).all()
    check(problem, found)


def test_two_chains_make_one_beam_where_no_phases_keep_the_nulls():
    """The nulls silence two antennas, so one user gets the matched filter of the others."""
    h, silent = gaussian(0, 2, 1, 2, 1, 5), torch.tensor([1.0, 1, 0, 0, 0]).diag()
    problem = Problem(h, power=10.0, rf_chains=2, limits=(silent, 0.0))
    found, gains = solve(problem, "ascent", starts=1), h[..., 2:].abs().square().sum(-1).flatten(1)
    assert (found.value >= torch.log2(1 + 10 * gains.amin(1)) - 1e-6).all()
    assert (found.digital @ (1j * found.variables).exp() - found.v).abs().max() < 1e-5
    assert (problem.load(found.v, found.variables) <= 1 + 1e-9).all()


def test_users_whom_an_error_cuts_off_at_most_phases_all_get_a_rate():
    problem = surface(2, 1, 4, 4, 32, blocked=True).problem(0.3, objective="max_min")
    assert (solve(problem, "ascent", starts=1).value > 0.2).all()


def test_the_sum_rate_design_chooses_the_variables_too():
    problem = posed("surface")
    close(solve(problem, "sum_rate").value, solve(problem, "ascent").value, 1e-9)
