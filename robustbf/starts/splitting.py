"""First beams for rate splitting.

They begin from the solver's own result without splitting. Its beams keep a part of their power,
and the rest goes to a multicast beam. How large a part is best shows only after a short climb.
"""

from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from robustbf.engine.batch import normalised
from robustbf.engine.loop import Loop
from robustbf.engine.method import Method
from robustbf.problem import Scaled, own_links
from robustbf.problem.splitting import Splitting
from robustbf.scoring import oracle
from robustbf.scoring.rates import abs2, power
from robustbf.starts.trials import Interim, best_trial

KEPT = 0.3, 0.1, 0.03, 0.01
TRIAL = 60
SIDE_BY_SIDE = len(KEPT)
ROUNDS = 10
SPARE = 0.1


def applies(problem: Scaled) -> bool:
    return isinstance(problem.streams, Splitting)


def streams(problem: Scaled) -> Splitting:
    return cast(Splitting, problem.streams)


def without(problem: Scaled) -> Scaled:
    return replace(problem, streams=streams(problem).private)


def first_beams(problem: Scaled, start: Tensor | None, method: Method, interim: Interim) -> Tensor:
    private = None if start is None else start[:, :, ::2].contiguous()
    plain = Loop(method, without(problem)).run(private).v
    interim(streams(problem).with_no_common(plain), 0.0)
    return best_trial(problem, _split(problem, plain), TRIAL)


def multicast(problem: Scaled) -> Tensor:
    """`[B, M, 1, N]`, of length 1: a beam that reaches all users of its cell, and spares others."""
    kind, cells = streams(problem), problem.shape[1]
    others = 1 - torch.eye(cells, device=problem.h.device).repeat_interleave(
        kind.present.shape[2], 1
    )
    own = kind.common.confined(own_links(problem.h)) * kind.present[..., None]
    heard = problem.h * (others * kind.present.flatten(1)[:, None])[..., None]
    matrix = heard.mH @ heard
    ridge = 1 + (problem.mean_square_error() * others).sum(-1)
    matrix.diagonal(dim1=-2, dim2=-1).add_(ridge[..., None])
    inverse = kind.common.inverse(matrix)[:, :, 0].mT
    beam = normalised(normalised(own.conj() @ inverse).sum(2, keepdim=True))
    for _ in range(ROUNDS):
        gains = own @ beam.mT
        pull = (own.conj() * gains / abs2(gains).clamp(min=1e-300)).sum(2, keepdim=True)
        beam = normalised(beam + normalised(pull @ inverse))
    return beam


def _with_shares(problem: Scaled, sent: Tensor) -> Tensor:
    kind = streams(problem)
    shares = oracle.scorer(problem).split(problem, kind.carrying(sent)).shares.nan_to_num(0)
    shares = shares + SPARE * shares.mean(-1, keepdim=True) * kind.present
    return kind.carrying(sent, shares)


def _split(problem: Scaled, plain: Tensor) -> list[Tensor]:
    common, spent = multicast(problem), power(plain)[..., None, None]
    return [
        problem.limits.into(
            _with_shares(
                problem, torch.cat([kept**0.5 * plain, ((1 - kept) * spent).sqrt() * common], 2)
            )
        )
        for kept in KEPT
    ]
