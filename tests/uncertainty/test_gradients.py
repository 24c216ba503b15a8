"""Scores are differentiable in the problem, and not only in the beams."""

import pickle

import numpy as np
import pytest
import torch
from helpers import gaussian
from torch.overrides import TorchFunctionMode

from robustbf import Problem, nominal_wsr, solve, worst_case

RNG = np.random.default_rng(0)
H = torch.tensor(gaussian(RNG, 1, 2, 2, 2, 2))
V = torch.einsum("bmkma->bmka", H).conj() + 0.3 * torch.tensor(gaussian(RNG, 1, 2, 2, 2))


def leaf(*shape, scale=1.0):
    return torch.tensor(scale * RNG.uniform(0.5, 2, shape), requires_grad=True)


def test_gradients_in_the_problem_agree_with_finite_differences(backend):
    def scores(h, eps, noise, weights):
        problem = Problem(h, eps, [2.0, 5.0], noise, weights)
        worst = worst_case(problem, V)
        return worst.wsr, worst.sinr, nominal_wsr(problem, V)

    inputs = H.clone().requires_grad_(), leaf(2, 2, 2, scale=0.1), leaf(2, 2), leaf(2, 2)
    assert torch.autograd.gradcheck(scores, inputs, atol=1e-6)


def test_beams_that_follow_the_channel():
    def rate(phases):
        h = H + H.flip(-1) * torch.polar(torch.ones_like(phases), phases)
        return worst_case(Problem(h, 0.1), torch.einsum("bmkma->bmka", h).conj()).wsr

    assert torch.autograd.gradcheck(rate, leaf(2), atol=1e-6)


def test_the_slope_in_eps_exists_at_zero(backend):
    eps = torch.zeros((), dtype=torch.float64, requires_grad=True)
    rate = worst_case(Problem(H, eps), V).wsr
    rate.backward()
    slope = (worst_case(Problem(H, 1e-6), V).wsr - rate) / 1e-6
    assert eps.grad.item() == pytest.approx(slope.item(), rel=1e-4) and eps.grad < 0


@pytest.mark.parametrize("solver", ["blrbf", "ascent", "wmmse"])
def test_solving_builds_no_graph(solver):
    h, weights = H.clone().requires_grad_(), leaf(1, 2, 2)
    solution = solve(Problem(h, leaf(scale=0.1), 1.0, leaf(), weights), solver, start=V * leaf())
    assert not any(x.requires_grad for x in (solution.v, solution.wsr, solution.history))
    assert h.grad is None and weights.grad is None


def test_no_tensor_is_moved_and_cast_in_one_step():
    both = []

    class Watch(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            given = {type(x) for x in (*args[1:], *(kwargs or {}).values())}
            if function is torch.Tensor.to:
                both.append({torch.device, torch.dtype} <= given)
            return function(*args, **kwargs or {})

    with Watch():
        worst_case(Problem(H, torch.tensor(0.1)), V.to(torch.complex64))
    assert both and not any(both)


def test_a_graph_in_h_does_not_hinder_training_the_beams():
    gain = leaf(2)
    h = H * gain.exp()  # as from a network that estimates the channels

    def gradient(problem):
        mix = torch.ones(2, dtype=torch.float64, requires_grad=True)
        for score in (lambda *given: worst_case(*given).wsr, nominal_wsr) * 2:
            v = V + mix * torch.einsum("bmkma->bmka", problem.h).conj()
            (-score(problem, v).mean()).backward()
        return mix.grad

    torch.testing.assert_close(gradient(Problem(h, 0.1)), gradient(Problem(h.detach(), 0.1)))
    assert gain.grad.all()
    h.abs().sum().backward()  # this frees the graph
    with pytest.raises(RuntimeError, match=r"problem\.detach\(\)"):
        gradient(Problem(h, 0.1))


def test_a_score_with_a_graph_in_h_reads_like_any_other():
    found = worst_case(Problem(H * leaf(2), 0.1), V)
    plain = found.wsr.detach()
    np.testing.assert_allclose(
        [found.wsr.numpy(), np.asarray(found.rates.sum((1, 2)))], plain.item()
    )
    assert f"{found.wsr.mean():.3f}" == f"{plain.item():.3f}"
    assert type(plain) is type(pickle.loads(pickle.dumps(found.wsr))) is torch.Tensor
