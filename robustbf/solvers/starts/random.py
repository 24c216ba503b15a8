"""Seeded random starts. Each is one draw for all realizations, so none depends on its batch."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from robustbf.base.layout import normalised
from robustbf.problem import Point, Scaled
from robustbf.problem.oracle import as_streams
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.revival import revived

RANDOM = "random"  # as a `start`
SPAN = 100.0  # of the amplitudes, 40 dB: from a beam that dominates to one that hardly counts


def gaussian_beams(problem: Scaled, seed: int = 0) -> Tensor:
    """The paper's start: independent Gaussian entries, at full power."""
    generator, streams = torch.Generator("cpu").manual_seed(seed), problem.streams
    shape = streams.sent(problem.h.new_zeros(problem.shape)).shape
    draw = torch.randn(shape[1:], dtype=problem.h.dtype, generator=generator, device="cpu")
    v = streams.confined(streams.carrying(draw.to(problem.h.device).expand(shape)))
    return normalised(v, 2).contiguous()


def outsiders(problem: Scaled, count: int) -> list[Point]:
    """Starts for a race. A longer list begins with the shorter one."""
    return [_outsider(problem, np.random.default_rng(seed)) for seed in range(1, count + 1)]


def _outsider(problem: Scaled, generator: np.random.Generator) -> Point:
    kind = problem.design.kind if problem.design else None
    variables = kind.into(kind.random(generator)) if kind else None
    here = problem.starting_at(variables).fixed()
    return Point(revived(here, _weighted_beams(here, generator)), variables)


def _weighted_beams(problem: Scaled, generator: np.random.Generator) -> Tensor:
    """RZF for random powers of the streams, which are also what each one's null is worth.

    Without errors the optimal beams have this form, so only its powers are left to chance. Half of
    the streams are strong. In half of the draws, each BS is also turned down.
    """
    _, cells, beams, _ = problem.shape
    sizes = np.minimum(1, SPAN ** generator.uniform(-1, 1, (cells, beams)))
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True)
    sizes *= SPAN ** -generator.random((cells, 1)) if generator.random() < 0.5 else 1
    each, amplitudes = as_streams(problem), problem.eps.new_tensor(sizes)
    loads = amplitudes.flatten().square()
    weighted = replace(each, h=each.h * (beams * loads).sqrt()[:, None])
    v = normalised(rzf(weighted, None, each.mean_square_error() * loads)) * amplitudes[..., None]
    return problem.limits.toward(v)
