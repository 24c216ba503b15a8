"""A surface as public codes design it: WMMSE in NumPy, in turn with Pymanopt for the phases.

It is for exact channels and equal weights. Its gradient is written by hand, and each side begins
where it last ended.
"""

import numpy as np
from numpy.typing import NDArray

from benchmark.numpy_wmmse import iterated, numpy_wmmse
from robustbf import Problem

ROUNDS = 100  # the most, as in the code of Guo, Liang, Chen and Larsson (2020)
TOLERANCE = 1e-4  # it stops once a round gains less than this share
STEPS = 10  # of conjugate gradients in a round. More take longer, and reach no more


def _best_phases(direct: NDArray, cascaded: NDArray, v: NDArray, factors: NDArray) -> NDArray:
    import pymanopt

    users = v.shape[0] * v.shape[1]
    fixed = np.einsum("mkna,nla->mknl", direct, v).reshape(users, users)
    paths = np.einsum("mknea,nla->mknle", cascaded, v).reshape(users, users, -1)
    circles, others = pymanopt.manifolds.ComplexCircle(len(factors)), 1 - np.eye(users)

    def heard(x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        gains = fixed + paths @ x
        each = abs(gains) ** 2
        return gains, 1 + each.sum(1), 1 + (each * others).sum(1)

    @pymanopt.function.numpy(circles)
    def cost(x: NDArray) -> float:
        _, total, rest = heard(x)
        return float(np.log(rest / total).sum())

    @pymanopt.function.numpy(circles)
    def gradient(x: NDArray) -> NDArray:
        gains, total, rest = heard(x)
        pulls = 2 * gains * (others / rest[:, None] - 1 / total[:, None])
        return (pulls.conj().ravel() @ paths.reshape(users**2, -1)).conj()

    optimiser = pymanopt.optimizers.ConjugateGradient(max_iterations=STEPS, verbosity=0)
    posed = pymanopt.Problem(circles, cost, euclidean_gradient=gradient)
    return np.asarray(optimiser.run(posed, initial_point=factors).point)


def _one(direct: NDArray, cascaded: NDArray, phases: NDArray) -> tuple[NDArray, NDArray]:
    factors, before = np.exp(1j * phases), 0.0
    v = numpy_wmmse(direct + factors @ cascaded, 1.0)
    for _ in range(ROUNDS):
        factors = _best_phases(direct, cascaded, v, factors)
        rate, v = iterated(direct + factors @ cascaded, v, 1.0)
        if rate - before < TOLERANCE * rate:
            break
        before = rate
    return v, np.angle(factors)


def alternating(problem: Problem) -> tuple[NDArray, NDArray]:
    """The beams and the phases, from the problem's first phases."""
    posed, scale = problem.numpy(), problem.link_scale().numpy()[..., None]
    starts = np.asarray(problem.first_variables())
    found = map(_one, posed.h * scale, posed.cascaded * scale[..., None], starts)
    v, phases = map(np.stack, zip(*found, strict=True))
    return v * np.sqrt(posed.power)[..., None, None], phases
