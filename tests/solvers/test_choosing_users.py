"""The start and `search` serve the right users."""

import itertools

import numpy as np
import pytest
import torch
from helpers import assert_sound, rayleigh_problem

import robustbf
from robustbf import Interrupted, Problem, solve


def best_of_every_set(problem):
    sets = torch.tensor(list(itertools.product([0.0, 1.0], repeat=6)))[1:].view(-1, 1, 2, 3)
    weights = sets.expand(-1, len(problem.h), -1, -1).flatten(0, 1)
    each = problem.select(torch.arange(len(problem.h)).repeat(len(sets))).replace(weights=weights)
    return solve(each, "ascent", start="rzf").wsr.view(len(sets), -1).amax(0)


@pytest.mark.parametrize("spread_db", [0, 50])
def test_against_every_set_of_users(spread_db):
    h = robustbf.rayleigh(16, 2, 3, 3, seed=2)
    h *= 10 ** np.random.default_rng(0).uniform(0, spread_db / 20, h.shape[:4])[..., None]
    problem = Problem(h, 0.1 * np.linalg.norm(h, axis=-1), 100.0)
    best = best_of_every_set(problem).mean()
    for solver, share in {"search": 0.998, "ascent": 0.985, "blrbf": 0.985}.items():
        assert solve(problem, solver).wsr.mean() >= share * best


def test_search_finds_good_users_who_are_good_only_together():
    """Six orthogonal users among 90 others, of whom three are stronger. Their rate is known."""
    h = robustbf.rayleigh(4, 1, 96, 6, seed=3)
    h *= 6**0.5 / np.linalg.norm(h, axis=-1, keepdims=True)
    h[:, 0, :6, 0] = 1.001 * 6**0.5 * np.eye(6)
    h[:, 0, 6:9] *= 1.1
    found = solve(Problem(h, 0.0, 100.0), "search").wsr
    assert (found >= 0.999 * 6 * np.log2(1 + 100 * 1.001**2)).all()


def test_search_shows_progress_and_ctrl_c_keeps_its_best():
    def callback(progress):
        seen.append(progress.partial)
        if progress.partial > 0.2:
            raise KeyboardInterrupt

    problem, seen = rayleigh_problem(6, (3, 4, 4)), []
    first = solve(problem, "search", start="mrt", max_iterations=1)
    with pytest.raises(Interrupted) as caught:
        solve(problem, "search", start="mrt", callback=callback)
    assert len(set(seen)) > 3 and seen == sorted(seen)
    assert_sound(problem, caught.value.solution)
    assert caught.value.solution.wsr.sum() > first.wsr.sum()
