"""A bound is never wrong, and it closes where it should."""

import itertools
import sys

import numpy as np
import pytest
import torch
from helpers import assert_within_limits, gaussian, rayleigh_problem

import robustbf
from robustbf import InputError, Problem, certify, solve, worst_case
from robustbf.api import certificate
from robustbf.proofs.branching import boxes as branching
from robustbf.proofs.branching import incumbent
from robustbf.proofs.relaxation import program


@pytest.fixture
def unaided(monkeypatch):
    """The conic solver alone. Polished beams would hide a wrong bound behind their own value."""
    monkeypatch.setattr(incumbent.Incumbent, "polish", lambda self, v: None)
    monkeypatch.setattr(certificate, "robust_start", lambda problem: [None])
    monkeypatch.setattr(certificate.Case, "_by_duality", lambda self, gap: None)


def stop_after(count):
    def callback(row, solves, gap):
        if solves >= count:
            raise KeyboardInterrupt

    return callback


@pytest.mark.parametrize("eps", [0, 0.1])
def test_the_gap_closes_and_better_beams_come_back(eps):
    problem = rayleigh_problem(2, eps=eps, snr_db=10)
    found, best = certify(problem, solve(problem, "mrt")), solve(problem, "search").wsr
    assert found.status_names == ["converged"] * 2 and (found.gap <= 0.01).all()
    assert (found.bound >= best).all() and (found.value >= 0.99 * best).all()
    torch.testing.assert_close(found.value, worst_case(problem, found.v).wsr)
    torch.testing.assert_close(found.gap, found.bound / found.value - 1)
    assert_within_limits(problem, found.v)


@pytest.mark.parametrize("objective", ["wsr", "proportional", "max_min", "min_power"])
def test_against_brute_force_power_control(objective, unaided):
    """With one antenna and one user in each cell, the worst case has a closed form."""
    h, weights = np.array([[1.5, 0.6], [0.4j, 1.0]]), np.array([1.0, 2.0])
    gain = (abs(h) + 0.1 * (1 - 2 * np.eye(2))) ** 2
    powers = np.array(list(itertools.product(np.linspace(0, 5, 801), np.linspace(0, 3, 801))))
    rates = np.log2(1 + powers * gain.diagonal() / (1 + powers[:, ::-1] * [gain[0, 1], gain[1, 0]]))
    values = {
        "wsr": rates @ weights,
        "proportional": (rates ** (weights / 3)).prod(1),
        "max_min": (rates / weights).min(1),
        "min_power": -powers.sum(1),
    }[objective]
    best = values[rates[:, 0] >= 1].max()
    parts = {"objective": objective, "min_rate": [[1], [0]], "antenna_power": [[5], [3]]}
    problem = Problem(h.reshape(1, 2, 1, 2, 1), 0.1, [5, 9], 1, weights[:, None], **parts)
    found = certify(problem, np.zeros(problem.shape))
    assert (
        best
        <= found.bound.item() * (-1 if objective == "min_power" else 1)
        <= best + 0.02 * abs(best)
    )


@pytest.mark.parametrize("seed", range(3))
def test_never_below_what_search_achieves(seed, unaided):
    """40 dB, links 60 dB apart, and for one seed an ellipsoid and a limit."""
    rng = np.random.default_rng(seed)
    loss = rng.permutation(np.logspace(-3, 0, 8)).reshape(1, 2, 2, 2)
    parts = (
        {"error_shape": gaussian(rng, 2, 2) / 2, "limits": (np.ones((2, 2)), 100)}
        if seed == 2
        else {}
    )
    problem = Problem(
        robustbf.rayleigh(1, 2, 2, 2, seed) * loss[..., None], 0.1 * loss, 1e4, **parts
    )
    found = certify(problem, solve(problem, "mrt"), gap=1e-3, callback=stop_after(150))
    best = solve(problem, "search", width=64).wsr
    assert best <= found.bound <= 1.1 * best


@pytest.mark.parametrize("objective", ["wsr", "max_min", "min_power"])
@pytest.mark.parametrize("fault", ["noise", "scale", "sign", "nothing", "nan"])
def test_a_lying_solver_cannot_spoil_a_bound(objective, fault, unaided, monkeypatch):
    import clarabel

    class Liar:
        def __init__(self, *arguments):
            self.solver = real(*arguments)

        def solve(self):
            found = self.solver.solve()
            x, z = np.array(found.x), np.array(found.z)
            z = {
                "noise": z * (1 + 0.05 * rng.standard_normal(len(z))),
                "scale": z * rng.choice([1e-3, 0.5, 1e3]),
                "sign": z * rng.choice([-1, 1], len(z)),
                "nothing": 0 * z,
                "nan": z * np.where(rng.random(len(z)) < 0.1, np.nan, 1),
            }[fault]
            status = rng.choice(
                [clarabel.SolverStatus.Solved, clarabel.SolverStatus.PrimalInfeasible]
            )
            return type("Lie", (), {"x": 0.5 * x, "z": z, "status": status, "obj_val": 0.0})

    real, rng = clarabel.DefaultSolver, np.random.default_rng(0)
    problem = rayleigh_problem(1, snr_db=10, objective=objective, min_rate=0.05, antenna_power=6)
    best = solve(problem, "ascent").value
    monkeypatch.setattr(clarabel, "DefaultSolver", Liar)
    bound = certify(problem, np.zeros(problem.shape), callback=stop_after(60)).bound
    assert bound <= best if objective == "min_power" else bound >= best


@pytest.mark.parametrize("objective", ["wsr", "max_min", "min_power"])
def test_targets_are_proven_out_of_reach(objective):
    problem = rayleigh_problem(2, snr_db=10, objective="max_min")
    targets = (solve(problem, "ascent").value * torch.tensor([0.9, 1.05])).view(2, 1, 1)
    problem = problem.replace(objective=objective, min_rate=targets)
    found = certify(problem, solve(problem, "ascent"))
    assert found.status_names == ["converged", "infeasible"]
    assert found.bound[1] == (np.inf if objective == "min_power" else -np.inf)


def test_it_stops_with_the_bound_so_far():
    problem = rayleigh_problem(2, snr_db=30)
    solution = solve(problem, "ascent")
    at_once = certify(problem, solution, time_limit=0)
    later = certify(problem, solution, callback=stop_after(40))
    assert at_once.status_names == ["time_limit"] * 2 and later.status_names == ["interrupted"] * 2
    assert (
        solution.wsr[0] < later.bound[0] < at_once.bound[0] and later.bound[1] == at_once.bound[1]
    )


def test_boxes_that_are_given_up_keep_their_bound(monkeypatch):
    monkeypatch.setattr(branching, "MOST_BOXES", 4)
    problem = rayleigh_problem(1)
    found = certify(problem, solve(problem, "ascent"))
    assert found.status_names == ["loose"] and found.gap > 0.01


def test_a_large_system_gets_water_filling():
    problem = rayleigh_problem(1, (4, 10, 64), snr_db=0)
    assert program.too_large(4, 40, 40)
    with pytest.warns(RuntimeWarning, match="too large"):
        found = certify(problem, solve(problem, "rzf"))
    gains = (np.linalg.norm(np.einsum("mkmn->mkn", problem.h[0]), axis=-1) - 0.1) ** 2
    level = (1 + (1 / gains).sum(1, keepdims=True)) / 10
    assert found.status_names == ["too_large"]
    assert found.bound.item() == pytest.approx(np.log2(level * gains).sum(), rel=1e-4)


@pytest.mark.parametrize("size", [(1, 8, 16), (4, 10, 64)])
def test_max_min_closes_at_any_size_without_a_conic_solver(size, monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    problem = rayleigh_problem(1, size, objective="max_min")
    found = certify(problem, np.zeros(problem.shape))
    assert found.status_names == ["converged"] and found.solves == 0
    assert 0 <= found.bound / worst_case(problem, found.v).value - 1 <= 0.01
    with pytest.raises(InputError, match="'sdp' extra"):
        certify(problem.replace(objective="wsr"), found.v)


def test_an_old_clarabel_is_refused(monkeypatch):
    monkeypatch.setattr("clarabel.__version__", "0.10.0")
    for solver, objective in (("sdr", "max_min"), ("sdp", "wsr")):
        with pytest.raises(InputError, match=r"Clarabel 0\.11 or later"):
            solve(rayleigh_problem(objective=objective), solver)


def test_refusals():
    with pytest.raises(InputError, match="one receive antenna"):
        certify(rayleigh_problem(receive=2), None)
    with pytest.raises(InputError, match="gap must be"):
        certify(rayleigh_problem(), None, gap=-1)
