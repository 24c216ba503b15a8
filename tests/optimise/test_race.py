"""The race of starts, against brute force and against plain random starts."""

import numpy as np
import pytest
import torch
from helpers import gaussian, rayleigh_problem
from toys import Reflected

from robustbf import InputError, Problem, rayleigh, solve
from robustbf.optimise import race


def crowd(batch=6, **goal):
    return rayleigh_problem(batch, (1, 5, 3), 0.02, 40, seed=2, **goal)


@pytest.mark.parametrize("goal", [{"min_rate": 0.25}, {"objective": "proportional"}])
def test_it_is_level_with_the_best_of_many_plain_starts(goal):
    problem, count = crowd(**goal), 40
    many, rng = problem.select(list(range(6)) * count), np.random.default_rng(0)
    v = gaussian(rng, *many.shape) * 100 ** -rng.random((*many.shape[:3], 1))
    plain = solve(many, "ascent", start=100 * v)
    best = plain.value.where(~many.misses(plain.rates), 0).view(count, 6).amax(0)
    alone, raced = (solve(problem, "ascent", starts=n).value for n in (1, None))
    assert (alone < 0.97 * best).any() and (raced >= 0.9999 * alone).all()
    assert (raced > 0.97 * best).all() and raced.mean() > 0.995 * best.mean()
    assert (solve(problem, "blrbf").value > 0.995 * raced).all()


def test_twins_of_an_easy_optimum_leave_room_for_a_better_one(monkeypatch):
    problem = Problem(rayleigh(48, 3, 3, 4), eps=0.1, power=1e3, min_rate=0.2).select([1, 40])
    found = solve(problem, "ascent").value
    monkeypatch.setattr(race, "ALIKE", 2)
    assert (found > 1.03 * solve(problem, "ascent").value).any()


def test_it_finds_the_best_user_to_favour():
    """With one antenna, all but one user get just their target, and power control is linear."""
    rng, target = np.random.default_rng(0), 0.1
    gain, weights = 10 ** rng.uniform(1, 4, (8, 4)), rng.uniform(0.5, 2, (8, 4))
    needed = (1 - 2**-target) * (1 + 1 / gain)
    others = needed.sum(1, keepdims=True) - needed
    rate = np.log2((1 + gain) / (1 + gain * others))
    best = (weights * (rate - target)).max(1) + target * weights.sum(1)
    problem = Problem(
        np.sqrt(gain).reshape(8, 1, 4, 1, 1), weights=weights[:, None], min_rate=target
    )
    np.testing.assert_allclose(solve(problem, "ascent").value, best, rtol=2e-3)


def test_a_result_depends_neither_on_its_batch_nor_on_the_global_seed():
    problem = crowd(3, min_rate=0.25)
    together = solve(problem, "ascent", starts=12).value
    torch.manual_seed(5)
    apart = solve(problem.select([2, 0]), "ascent", starts=12, memory_mb=1e-3).value
    torch.testing.assert_close(apart, together[[2, 0]], rtol=1e-6, atol=0)


def test_a_given_start_races_only_on_request():
    problem = crowd(3, objective="proportional")
    given = solve(problem, "rzf")
    kept, raced = (
        solve(problem, "blrbf", start=given, starts=n, max_iterations=0).value for n in (None, 8)
    )
    torch.testing.assert_close(kept, given.value)
    assert (raced > 1.01 * given.value).all()


def test_a_design_reaches_the_best_phase_of_a_grid():
    rng = np.random.default_rng(3)
    h, r = (torch.tensor(gaussian(rng, 6, 1, 2, 1, 2)) for _ in range(2))
    turns = torch.exp(2j * torch.pi * torch.arange(48) / 48).view(-1, 1, 1, 1, 1, 1)
    grid = solve(Problem((h + turns * r).flatten(0, 1), 0.1, 100.0), "ascent").value
    best, problem = grid.view(48, 6).amax(0), Reflected(h, r, eps=0.1, power=100.0)
    assert (solve(problem, "ascent", starts=1).value < 0.98 * best).any()
    assert (solve(problem, "ascent").value > 0.997 * best).all()


@pytest.mark.parametrize("starts", [0, -1, 2.5, "many", 10**6])
def test_a_width_that_is_no_count_is_refused(starts):
    with pytest.raises(InputError, match="starts must be"):
        solve(crowd(1), "ascent", starts=starts)
