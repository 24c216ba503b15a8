"""The embedded back end: nodes as a batch axis, with seeded speeds, delays and losses.

The schedule is drawn once for all realizations, so none depends on its batch.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, stack, write
from robustbf.problem import Scaled
from robustbf.solvers.bladrbf import node
from robustbf.solvers.bladrbf.graph import edges
from robustbf.solvers.bladrbf.node import BLADRBFSettings, Message, Node, Summary
from robustbf.solvers.blrbf.planes import Origin, primal_dual_step


@dataclass
class Letter:
    arrival: int
    receiver: int
    message: Message


@dataclass
class Nodes:
    problems: Scaled  # [B, M, ...]: a copy at each node
    nodes: Node  # [B, M, ...]
    post: list[Letter]


class Embedded:
    def __init__(self, settings: BLADRBFSettings, cells: int) -> None:
        self.settings, self.edges = settings, edges(settings.graph, cells)
        self.random = np.random.default_rng(settings.seed)
        self.speeds = 1 - settings.speed_spread * self.random.permutation(np.linspace(0, 1, cells))
        self.clocks = np.zeros(cells, dtype=int)  # iterations that each node has done
        self.messages = 0
        self.lost: set[int] = set()

    def start(self, problem: Scaled, v: Tensor, origin: Origin) -> Nodes:
        places = range(len(self.clocks))
        nodes = [node.begin(problem, v, i, self.settings, origin) for i in places]
        return Nodes(stack([problem] * len(nodes)), stack(nodes), [])

    def advance(self, state: Nodes, tick: int) -> None:
        """One tick: nodes that are not held up take a step, and due messages arrive."""
        settings, count = self.settings, len(self.clocks)
        awake = np.flatnonzero(self.random.random(count) < self.speeds).tolist()
        self.clocks[awake] += 1
        problem, part = self._merge(state, awake)
        primal_dual_step(problem, part.planes, settings)
        self._store(state, awake, part)

        due = [i for i in awake if node.is_round(self.clocks[i], i, count, settings.k_pre)]
        if due:
            problem, part = self._merge(state, due)
            names = torch.tensor(self.clocks[due] * count + due, device=problem.h.device)
            node.cut_round(problem, part, names.repeat(len(state.nodes.born)), settings)
            self._store(state, due, part)
        for sender in due:
            message = node.outgoing(self._merge(state, [sender])[1], settings.k_pre)
            for receiver in (j for i, j in self.edges if i == sender):
                self.messages += 1
                lost, delay = self.random.random(), self.random.integers(settings.delay + 1)
                if lost >= settings.loss:
                    state.post.append(Letter(tick + int(delay), receiver, message))

        for letter in state.post:
            if letter.arrival <= tick:
                part = self._merge(state, [letter.receiver])[1]
                node.receive(part, letter.message, settings)
                self._store(state, [letter.receiver], part)
        state.post = [letter for letter in state.post if letter.arrival > tick]

    def _index(self, chosen: list[int]) -> slice | list[int]:
        """A slice where possible, since it makes views and not copies."""
        unbroken = chosen[-1] - chosen[0] == len(chosen) - 1
        return slice(chosen[0], chosen[-1] + 1) if unbroken else chosen

    def _merge(self, state: Nodes, chosen: list[int]) -> tuple[Scaled, Node]:
        """The `chosen` nodes, folded into the batch axis."""
        index = self._index(chosen)
        part = map_tensors(lambda x: x[:, index].flatten(0, 1), state.nodes)
        return map_tensors(lambda x: x[:, index].flatten(0, 1), state.problems), part

    def _store(self, state: Nodes, chosen: list[int], part: Node) -> None:
        unfolded = map_tensors(lambda x: x.unflatten(0, (-1, len(chosen))), part)
        write(state.nodes, (slice(None), self._index(chosen)), unfolded)

    def summary(self, state: Nodes) -> Summary:
        return Summary.of(state.nodes, self.settings.tolerance)

    def close(self) -> None:
        """Nothing runs outside this object."""
