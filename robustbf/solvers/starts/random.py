"""Seeded random starts. Each is one draw for all realizations, so none depends on its batch."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.batch import take
from robustbf.base.layout import normalised
from robustbf.optimise.race import in_groups
from robustbf.problem import Point, Scaled
from robustbf.problem.oracle import as_streams
from robustbf.solvers.starts.designs import margins, serving
from robustbf.solvers.starts.leakage import leakage_beams
from robustbf.solvers.starts.linear import rzf
from robustbf.solvers.starts.revival import revived
from robustbf.uncertainty import Random

RANDOM = "random"  # as a `start`
SPAN = 100.0  # of the amplitudes, 40 dB: from a beam that dominates to one that hardly counts
EVEN = 0.75  # of the draws, where all streams fit: a heat then ranks a design's variables


def gaussian_beams(problem: Scaled, seed: int = 0) -> Tensor:
    """The paper's start: independent Gaussian entries, as loud as the limits allow."""
    generator, streams = torch.Generator("cpu").manual_seed(seed), problem.streams
    shape = streams.sent(problem.h.new_zeros(problem.shape)).shape
    draw = torch.randn(shape[1:], dtype=problem.h.dtype, generator=generator, device="cpu")
    v = streams.confined(streams.carrying(draw.to(problem.h.device).expand(shape)))
    return streams.confined(problem.limits.toward(normalised(v, 2))).contiguous()


def outsiders(problem: Scaled, count: int) -> list[Point]:
    """Starts for a race. A longer list begins with the shorter one."""
    generators, found = [np.random.default_rng(seed) for seed in range(1, count + 1)], []
    for lanes, some in in_groups(problem, generators):
        variables = None
        if problem.design:
            kind = problem.design.kind
            variables = torch.cat([kind.into(kind.random(generator)) for generator in some])
        lanes = lanes.starting_at(variables)
        drawn = problem.eps.new_tensor(np.stack([_amplitudes(problem, x) for x in some]))
        drawn = drawn.repeat_interleave(len(problem.h), 0)
        if problem.design:
            lanes = _within_reach(lanes, drawn)
        found += with_amplitudes(lanes, drawn, len(problem.h))
    return found


def with_amplitudes(lanes: Scaled, amplitudes: Tensor, batch: int) -> list[Point]:
    """A start for each `batch` of the rows of `lanes`."""
    fixed = lanes.fixed()
    point = lanes.sending(revived(fixed, _weighted_rzf(fixed, amplitudes)))
    rows = torch.arange(len(amplitudes), device=amplitudes.device).split(batch)
    return [take(point, part) for part in rows]


def _within_reach(problem: Scaled, amplitudes: Tensor) -> Scaled:
    """Where an error can cut a user off, other variables. They favour the strong beams' users."""
    lost = (margins(problem) <= 1) & (problem.weights > 0)
    weights = problem.streams.of_users(amplitudes.flatten(1)) * (problem.weights > 0)
    weights = problem.weights.where(problem.goal.needy(problem.weights), weights)
    return serving(problem, weights, lost.any(-1))


def _amplitudes(problem: Scaled, generator: np.random.Generator) -> NDArray:
    """`[M, K]`. Up to a stream for each antenna is strong. Half the draws turn each BS down."""
    _, cells, beams, antennas = problem.shape
    most = min(antennas, cells * beams)
    strong = generator.integers(most // 2, most + 1)
    faint = SPAN ** -generator.random(cells * beams)
    sizes = np.where(generator.permutation(cells * beams) < strong, 1, faint).reshape(cells, beams)
    levels = SPAN ** -generator.random((cells, 1)) if generator.random() < 0.5 else 1
    if problem.design and most == cells * beams and generator.random() < EVEN:
        levels, sizes = 1, np.ones_like(sizes)
    return levels * sizes / np.linalg.norm(sizes, axis=1, keepdims=True)


def _weighted_rzf(problem: Scaled, amplitudes: Tensor) -> Tensor:
    """Beams of these `amplitudes [B, M, K]`, where a stream's null is worth as much as its power.

    Without errors the optimal beams have this form, so only the powers are left to chance.
    """
    if isinstance(problem.errors, Random):
        return leakage_beams(problem, problem.weights > 0, amplitudes)
    each, loads = as_streams(problem), amplitudes.flatten(1).square()[:, None]
    weighted = replace(each, h=each.h * (problem.shape[2] * loads).sqrt()[..., None])
    v = normalised(rzf(weighted, None, each.mean_square_error() * loads)) * amplitudes[..., None]
    return problem.limits.toward(v)
