"""After the race of a design with rows: its winner against rows that keep the nulls themselves.

Otherwise each direction of a null takes up a row. The variables that avoid it, or a deep limit, lie
in a valley that is too narrow for a climb to find or to follow.
"""

from dataclasses import replace

import torch
from torch import Tensor

from robustbf.base.batch import merge, rank, take, written
from robustbf.optimise.race import race
from robustbf.problem import Point, Scaled, oracle
from robustbf.problem.designs import Restricting
from robustbf.solvers.starts.choice import outsiders, plain_beams

DEEP = 1e3  # a limit that full power could break by this factor counts as a null


def avoiding(problem: Scaled, winner: Point, count: int) -> Point:
    """The `winner`, or the better one of a race with so many outsiders."""
    design = problem.design
    if not design or not isinstance(design.kind, Restricting) or design.kind.spacing:
        return winner
    if not problem.limits.q.numel() or not (barred := _barred(problem)).numel():
        return winner
    rows = barred.flatten(1).any(1).nonzero()[:, 0]
    quiet = replace(problem, design=replace(design, avoided=barred))
    plain, quiet, ahead = take((problem, quiet, winner), rows)
    assert quiet.design and ahead.variables is not None
    sent = ahead.v.flatten(1).any(1).view(-1, 1, 1, 1)  # else the nulls took up every row
    v = ahead.v.where(sent, quiet.limits.into(plain_beams(quiet.fixed())))
    first = quiet.sending(v, quiet.design.folded(ahead.variables))
    rival = race(quiet.starting_at(first.variables), [first.v], outsiders(quiet, count))
    alone = plain.sending(v * (rank(-v.norm(dim=-1)) == 0)[..., None])  # several rows can make it
    for point in (rival, alone):
        merits = [oracle.judge(*plain.at(x)).merit for x in (point, ahead)]
        ahead = merge(merits[0] > merits[1], point, ahead)
    return written(winner, rows, ahead)


def _barred(problem: Scaled) -> Tensor:
    """`[B, M, directions, N]`: rows of length 1 or 0, in the basis of the antennas."""
    assert problem.design
    values, vectors = torch.linalg.eigh(problem.limits.q.sum(2).nan_to_num(0, 0, 0))
    deep, turn = vectors.mH * (values > DEEP)[..., None], problem.design.turn
    rows = torch.cat([deep if turn is None else deep @ turn.mH, problem.design.nulls], 2)
    return rows[:, :, rows.any(-1).flatten(0, 1).any(0)]
