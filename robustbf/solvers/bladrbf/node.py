"""One BLADRBF node: its settings, its step, and what it sends and receives.

Both back ends run this code. Every function works on a batch of realizations.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.base.batch import choose, map_tensors, merge
from robustbf.base.layout import power
from robustbf.base.refusals import InputError
from robustbf.optimise.cuts import Slots
from robustbf.optimise.method import setting
from robustbf.problem import Point, Scaled
from robustbf.problem.oracle import Verdict
from robustbf.solvers.blrbf import planes as blrbf
from robustbf.solvers.blrbf.planes import Origin


@dataclass(frozen=True)
class BLADRBFSettings(blrbf.BLRBFSettings):
    k_pre: int = setting(5, least=1)
    step_ratio: float = setting(0.1, strict=True)  # the last node's first step over the first's
    graph: Any = "ring"  # "ring", "complete", or a list of [sender, receiver] pairs
    share_cuts: bool = True
    share_beams: bool = True  # pass on the best beams with their score, so that nodes agree
    loss: float = setting(0.0, most=1)  # probability that a message is lost
    delay: int = setting(1, most=1000)  # embedded: a message takes 0 to `delay` iterations
    speed_spread: float = setting(0.1, most=0.99)  # embedded: nodes are slower by up to this share
    seed: int = setting(0)  # of speeds, delays and losses
    backend: str = "embedded"  # or "ray"
    address: str | None = None  # of a Ray cluster; None starts a local Ray and stops it again

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.backend not in ("embedded", "ray"):
            raise InputError(f"backend must be 'embedded' or 'ray', found {self.backend!r}")
        if self.address is not None and self.backend != "ray":
            raise InputError("address needs backend='ray'")


@dataclass
class Node:
    planes: blrbf.CuttingPlanes  # its own variables, power constraints and cuts
    born: Tensor  # [B, S, J]: names each cut, as iteration * M + the node that made it
    best: Verdict  # on the best beams that it has found or heard of
    best_velocity: Tensor  # the momentum with which they were reached


@dataclass
class Message:
    rows: Tensor  # these two as in `Cuts`
    channels: Tensor
    born: Tensor  # [B, S, J]; -1 where the slot holds no active cut
    budget: Tensor  # [B, M]: the power constraints that the sender knows
    step: Tensor  # [B]
    best: Verdict
    best_velocity: Tensor


def begin(
    problem: Scaled,
    v: Tensor,
    index: int,
    settings: BLADRBFSettings,
    origin: Origin = Origin.DEFAULT,
) -> Node:
    """Node `index`. It knows its own budget, and holds other BSs to their starting power."""
    planes = blrbf.begin(problem, Point(v), settings, origin)
    planes.budget = power(v).clamp(max=1)
    planes.budget[:, index] = 1
    share = settings.step_ratio ** (index / max(1, v.shape[1] - 1))
    planes.step, planes.reach = share * planes.step, share * planes.reach
    born = torch.zeros_like(planes.cuts.slots.idle, dtype=torch.long)
    return Node(planes, born, _verdict(planes), planes.velocity)


def _verdict(planes: blrbf.CuttingPlanes) -> Verdict:
    verdict, planes.verdict = planes.verdict, None  # a node's state has one form at all times
    assert verdict is not None
    return verdict


def is_round(iteration: int, index: int, nodes: int, k_pre: int) -> bool:
    """Rounds are staggered, so that fresh cuts arrive between a node's own."""
    return (iteration - index * k_pre // nodes) % k_pre == 0


def cut_round(problem: Scaled, node: Node, name: Tensor, settings: BLADRBFSettings) -> None:
    """Update the node's own cuts and its best beams. `name [B]` identifies the new cuts."""
    slot = blrbf.update_cuts(problem, node.planes, settings)
    node.born = node.born.scatter(-1, slot, name[:, None, None].expand_as(slot))
    _keep_best(node, _verdict(node.planes), node.planes.velocity)


def _keep_best(node: Node, found: Verdict, velocity: Tensor) -> Tensor:
    better = found.merit > node.best.merit
    node.best = merge(better, found, node.best)
    node.best_velocity = choose(better, velocity, node.best_velocity)
    return better


def outgoing(node: Node, k_pre: int) -> Message:
    """A copy of the cuts that were made or active since the last round, and the best beams."""
    planes = node.planes
    born = torch.where(planes.cuts.slots.idle < k_pre, node.born, -1)
    parts = planes.cuts.rows, planes.cuts.channels, born, planes.budget, planes.step
    return map_tensors(Tensor.clone, Message(*parts, node.best, node.best_velocity))


def receive(node: Node, message: Message, settings: BLADRBFSettings) -> None:
    """Join the sender's constraints to the node's own, and take its beams if they are better."""
    planes, slots = node.planes, node.planes.cuts.slots
    planes.budget = torch.maximum(planes.budget, message.budget)
    if settings.share_cuts:
        same = message.born[..., None] == node.born[:, :, None]
        held = (same & slots.filled[:, :, None]).any(-1)
        # A received cut ranks after the active ones, whose `idle` is 0, and before all others.
        idle = torch.cat([slots.idle, torch.where((message.born < 0) | held, torch.inf, 0.5)], -1)
        born = torch.cat([node.born, message.born], -1)
        # The most recently active stay, and the newest among equals.
        keep = (idle - 1e-12 * born.double()).argsort(stable=True)[..., : settings.pool]
        channels = torch.cat([planes.cuts.channels, message.channels], 3)
        rows, places = torch.cat([planes.cuts.rows, message.rows], 2), planes.cuts.by_row(keep)
        planes.cuts.channels = channels.take_along_dim(places[:, None, ..., None], 3)
        planes.cuts.rows = rows.gather(2, places)
        shares = torch.nn.functional.pad(slots.multipliers, (0, settings.pool))
        planes.cuts.slots = Slots(shares.gather(-1, keep), idle.gather(-1, keep))
        node.born = born.gather(-1, keep)
    if settings.share_beams:
        better = _keep_best(node, message.best, message.best_velocity)
        # A node with longer steps is still exploring: following would trap it in a lesser optimum.
        follow = better & (planes.step <= message.step)
        planes.v = choose(follow, message.best.v, planes.v)
        planes.velocity = choose(follow, message.best_velocity, planes.velocity)


@dataclass
class Summary:
    """What an observer sees of a node, or of all nodes with a node axis after the batch."""

    best: Verdict
    settled: Tensor
    active_cuts: Tensor

    @classmethod
    def of(cls, node: Node, tolerance: float) -> "Summary":
        active = node.planes.cuts.active()
        return cls(node.best, ~(node.planes.mean_change >= tolerance), active)
