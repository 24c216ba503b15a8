"""A user's function or generator as the solver."""

import numpy as np
import pytest
import torch
from helpers import plain_wsr, rayleigh_problem

from robustbf import InputError, Interrupted, solve, worst_case

PROBLEM = rayleigh_problem(2, eps=0, snr_db=0)
V = solve(PROBLEM, "mrt").v
RATES = np.stack([plain_wsr(PROBLEM, V * scale) for scale in (0.25, 0.5, 1)])


def doubling(problem, times=3, convert=torch.clone):
    v = convert(V / 8)
    for _ in range(times):
        v *= 2
        problem.h.mul_(10)
        yield v
    v *= 0


@pytest.mark.parametrize("convert", [torch.clone, torch.Tensor.numpy])
def test_each_yield_is_scored_and_the_last_is_the_result(convert):
    seen = []
    found = solve(PROBLEM, doubling, callback=seen.append, convert=convert)
    np.testing.assert_allclose(found.history, RATES)
    np.testing.assert_allclose(torch.stack([x.value for x in seen]), RATES)
    assert [x.iteration for x in seen] == found.history_steps.tolist() == [0, 1, 2]
    assert torch.equal(found.v, V) and found.iterations.tolist() == [2, 2]
    assert found.status_names == ["given"] * 2
    assert solve(PROBLEM, doubling, times=4).status_names == ["over_budget"] * 2


def test_what_a_generator_returns_comes_last_even_if_worse():
    def design(problem):
        yield V
        return V / 2

    np.testing.assert_allclose(solve(PROBLEM, design).history, RATES[[2, 1]])
    with pytest.raises(InputError, match="doubling must return or yield beams"):
        solve(PROBLEM, doubling, times=0)


def test_ctrl_c_carries_the_last_beams():
    def design(problem):
        yield from doubling(problem, 2)
        raise KeyboardInterrupt

    def stop(progress):
        if progress.iteration == 1:
            raise KeyboardInterrupt

    for function, callback in ((design, None), (doubling, stop)):
        with pytest.raises(Interrupted) as caught:
            solve(PROBLEM, function, callback=callback)
        found = caught.value.solution
        assert torch.equal(found.v, V / 2) and found.status_names == ["interrupted"] * 2
        np.testing.assert_allclose(found.history, RATES[:2])


def test_an_interrupted_inner_solve_is_scored_on_the_outer_problem():
    def design(problem):
        raise Interrupted(solve(problem.replace(noise=1e-3), "mrt"))

    with pytest.raises(Interrupted) as caught:
        solve(PROBLEM, design)
    np.testing.assert_allclose(caught.value.solution.wsr, RATES[2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda p: torch.nn.Linear(2, 2)(p.h), "network.double()"),
        (lambda p: torch.nn.Linear(2, 2)(p.h.real), "network.double()"),
        (lambda p: torch.nn.Conv2d(2, 2, 1)(p.h[0].real), "network.double()"),
        (lambda p: torch.nn.LayerNorm(2)(p.h.real), "network.double()"),
        (lambda p: torch.nn.LSTM(2, 2)(p.h[0, 0].real), "network.double()"),
        (lambda p: p.h @ torch.ones(2, 2, dtype=torch.complex64), "network.double()"),
        (lambda p: (p.h @ torch.eye(2) for _ in "x"), "network.double()"),
        (lambda p: np.ones(2) * p.power, "problem.numpy()"),
        (lambda p: np.ones((2, 2)) + p.power, "problem.numpy()"),
        (lambda p: np.sum(p.h, axis=1), "problem.numpy()"),
        (lambda p: np.zeros(2, p.h.dtype), "problem.numpy()"),
        (lambda p: p.h.copy(), "problem.numpy()"),
        (lambda p: p.h.transpose(0, 1, 2, 4, 3), "problem.numpy()"),
        (lambda p: torch.linalg.inv(p.numpy().h), "problem.numpy()"),
        (lambda p: 1 / 0, None),
        (lambda p: p.h @ p.h.new_ones(5, 5), None),
    ],
)
def test_a_usual_mistake_keeps_its_traceback_and_gains_a_hint(mistake, hint):
    with pytest.raises(Exception, match=r".") as caught:
        solve(PROBLEM, mistake)
    assert any(entry.name in ("<lambda>", "<genexpr>") for entry in caught.traceback)
    notes = getattr(caught.value, "__notes__", [])
    assert [hint in note for note in notes] == [True] if hint else not notes


def test_it_cannot_change_the_matrices_that_it_is_scored_on():
    def design(problem):
        for copy in (problem.replace(eps=1), problem.select(torch.tensor([1, 0, 1])), problem):
            for matrix in (copy.error_shape, copy.limits[0]):
                matrix[0, 0, 0].zero_()
        return V

    problem = PROBLEM.replace(eps=0.1, error_shape=np.diag([1, 0.5]), limits=(np.eye(2), 0.5))
    expected, found = solve(problem, lambda _: V), solve(problem, design)
    assert torch.equal(found.wsr, expected.wsr) and found.status_names == ["over_budget"] * 2


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("in_place", [False, True])
def test_each_link_of_its_copy_has_its_own_matrices(monkeypatch, large, in_place):
    if large:
        monkeypatch.setattr("robustbf.problem.problem.MATRICES_MB", 1e-9)
    problem, seen = rayleigh_problem(error_shape=np.eye(2), limits=(np.eye(2), 50)), []

    def design(own):
        if in_place:
            own.error_shape *= 1
        own.error_shape[0, 0, 0, 0] = own.limits[0][0, 0] = 0
        seen.append([int((x == 0).all(-1).all(-1).sum()) for x in (own.error_shape, own.limits[0])])
        return torch.ones(own.shape)

    solution = solve(problem, design)
    assert seen[-1] == [1, 1] and problem.error_shape[..., 0, 0].all()
    torch.testing.assert_close(solution.wsr, worst_case(problem, solution.v).wsr)
