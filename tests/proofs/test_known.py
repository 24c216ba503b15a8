"""Least power on known channels, which one uplink solves unless a limit binds."""

import pytest
import torch
from helpers import rayleigh_problem

from robustbf import Problem, solve
from robustbf.proofs.duality.known import at_cost

POSED = {"objective": "min_power", "min_rate": 1.5, "snr_db": 30}


def test_orthogonal_users_need_what_each_would_alone(backend):
    gains = torch.tensor([1.0, 4.0, 0.25]).double()
    h = gains.sqrt().diag()[None, None, :, None]
    found = solve(Problem(h, 0.0, 100.0, objective="min_power", min_rate=2), "ascent")
    least = (3 / gains).sum()
    assert least * (1 - 1e-5) < found.bound <= least <= found.value < least * (1 + 1e-5)


@pytest.mark.parametrize("size", [(1, 4, 8), (2, 2, 4)])
def test_it_agrees_with_the_search_at_tiny_errors(size):
    known = rayleigh_problem(4, size, eps=0.0, **POSED)
    assert at_cost(known.scaled(), 1e-3).closed.all()
    direct, searched = solve(known, "ascent"), solve(known.replace(eps=1e-9), "ascent")
    assert (direct.bound <= searched.value).all() and (searched.bound <= direct.value).all()
    torch.testing.assert_close(direct.value, searched.value, rtol=1e-3, atol=0)


def test_a_binding_limit_or_an_error_leaves_a_realization_to_the_search():
    free = rayleigh_problem(3, (1, 3, 6), eps=0.0, **POSED)
    peak = solve(free, "ascent").v.abs().square().sum(2).amax((1, 2))
    limits = (peak * torch.tensor([2, 0.9, 2]))[:, None, None]
    mixed = free.replace(antenna_power=limits, eps=torch.tensor([0, 0, 0.05]).view(3, 1, 1, 1))
    assert at_cost(mixed.select(slice(2)).scaled(), 1e-3).closed.tolist() == [True, False]
    found = solve(mixed, "ascent")
    assert found.status_names == ["converged"] * 3
    alone = torch.cat([solve(mixed.select(slice(i, i + 1)), "ascent").value for i in range(3)])
    torch.testing.assert_close(found.value, alone)
