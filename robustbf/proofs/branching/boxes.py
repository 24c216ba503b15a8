"""Branch and bound over boxes of rates, for objectives that are sums over the users.

One solve of the relaxation bounds a box. The box with the highest bound is split, at the user
whose rate the relaxation overstates most.
"""

import heapq
import itertools
import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from robustbf.base.cores import usable_threads
from robustbf.base.rounding import ROUNDING
from robustbf.proofs.branching.incumbent import Incumbent
from robustbf.proofs.branching.utility import Utility
from robustbf.proofs.gap import MARGIN
from robustbf.proofs.relaxation.program import Answer, Relaxation
from robustbf.proofs.relaxation.proof import Proof

MOST_BOXES = 200_000  # past it, the less promising half is given up and its bound kept
# A dual point is tried at each of these scales: any gives a bound, at far less cost than a solve.
SCALES = np.array([0.5, 0.8, 1, 1.25, 2, 5, 30, 1e3])[:, None]
PROBES = np.linspace(0, 1, 12)[1:-1]  # where `_trimmed` tries a range, which needs no solve
SPLIT = 0.4  # where a user's range is split: below its middle, as the floor sets the bound
# A user without a floor is left out of the program and gets all of its range for nothing, so that
# part is short: this share times the number of users, since with more of them a wider gap is all
# that can be reached. At `SPLIT`, that part would have to be split again and again.
FIRST_SPLIT = 0.024


class Box(NamedTuple):
    rank: float  # minus its bound on the sum of the terms, so that a heap gives the highest
    number: int
    low: NDArray  # [U], in nats
    high: NDArray


class BranchAndBound:
    def __init__(
        self, relaxation: Relaxation, utility: Utility, incumbent: Incumbent, gap: float
    ) -> None:
        self.relaxation, self.utility, self.incumbent = relaxation, utility, incumbent
        self.gap = max(gap - MARGIN, gap / 2)  # or rounding could leave the gap just too wide
        self.boxes: list[Box] = []
        self.numbers = itertools.count()
        self.given_up = -math.inf  # the most that any closed part of the space may hold

    @property
    def enough(self) -> float:
        """The sum of the terms up to which nothing needs to be searched."""
        merit = self.incumbent.merit
        return self.utility.total(merit * (1 + self.gap)) if merit >= 0 else -math.inf

    def run(self) -> None:
        instance, threads = self.relaxation.instance, usable_threads()
        highest = np.log1p(instance.solo_gains) * (instance.weights > 0)
        self._add(instance.targets, highest, math.inf)
        # Answers are taken in the order of asking, so that one input gives one result.
        asked: deque[tuple[Box, Future[Answer | None]]] = deque()
        pool = ThreadPoolExecutor(threads)
        try:
            while (self.boxes or asked) and self.incumbent.seconds_left > 0:
                while self.boxes and len(asked) < 2 * threads - 1:
                    box = heapq.heappop(self.boxes)
                    if -box.rank > self.enough:
                        asked.append((box, pool.submit(self._solve, box)))
                    else:
                        self.given_up = max(self.given_up, -box.rank)
                if asked:
                    box, answer = asked.popleft()
                    self._branch(box, answer.result())
                self._report([box for box, _ in asked])
            self._report([box for box, _ in asked])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _report(self, asked: list[Box]) -> None:
        highest = max([self.given_up, *(-box.rank for box in (*self.boxes[:1], *asked))])
        self.incumbent.tighten(self.utility.value(highest))

    def _solve(self, box: Box) -> Answer | None:
        if not box.low.any():
            return None
        reward = self.utility.reward(box.low, box.high)
        return self.relaxation.most_reward(np.expm1(box.low), reward, self.incumbent.seconds_left)

    def _bound(self, proof: Proof, low: NDArray, high: NDArray) -> NDArray:
        """`[...]` for boxes `[..., U]`; -inf where the proof shows that one is empty."""
        floors = np.expm1(low)
        room, low, high = proof.room(floors), low[..., None, :], high[..., None, :]
        surplus = self.utility.surplus(SCALES * proof.y, low, high)
        paid = SCALES[:, 0] * room[..., None]
        bounds = surplus.sum(-1) + paid + ROUNDING * (abs(surplus).sum(-1) + paid)
        bound = np.where(np.isnan(bounds), np.inf, bounds).min(-1)
        return np.where(room < floors @ proof.y * (1 - ROUNDING), -np.inf, bound)

    def _add(self, low: NDArray, high: NDArray, bound: float, proof: Proof | None = None) -> None:
        """Queue what is left of a box that holds at most `bound`."""
        if (low > high).any():
            return
        terms, enough = self.utility.terms(high), self.enough
        bound = min(bound, terms.sum())
        if bound > enough > -math.inf:  # each user must make up what the others cannot
            needed = self.utility.rates(enough - terms.sum() + terms)
            if (needed > low).any():
                low, self.given_up = np.clip(needed, low, high), max(self.given_up, enough)
        if proof is not None and bound > enough:
            bound = min(bound, float(self._bound(proof, low, high)))
        if bound <= enough or (high - low).max() < 1e-9:
            self.given_up = max(self.given_up, bound)
            return
        heapq.heappush(self.boxes, Box(-bound, next(self.numbers), low, high))
        if len(self.boxes) > MOST_BOXES:
            self.boxes.sort()
            self.given_up = max(self.given_up, -self.boxes[MOST_BOXES // 2].rank)
            del self.boxes[MOST_BOXES // 2 :]

    def _trimmed(self, proof: Proof, low: NDArray, high: NDArray) -> tuple[NDArray, NDArray]:
        """The box, less the bottom and the top of each user's range that the same proof closes."""
        own = np.eye(len(low), dtype=bool)[:, None]
        cuts = low[:, None] + PROBES * (high - low)[:, None]
        closed = self._closed(self._bound(proof, low, np.where(own, cuts[..., None], high)))
        low = np.maximum(low, cuts.max(-1, initial=0, where=closed))
        cuts = low[:, None] + PROBES * (high - low)[:, None]
        closed = self._closed(self._bound(proof, np.where(own, cuts[..., None], low), high))
        return low, np.minimum(high, cuts.min(-1, initial=np.inf, where=closed))

    def _closed(self, bounds: NDArray) -> NDArray:
        closed = bounds <= self.enough
        self.given_up = max(self.given_up, bounds.max(initial=-np.inf, where=closed))
        return closed

    def _branch(self, box: Box, answer: Answer | None) -> None:
        low, high, bound, proof = box.low, box.high, -box.rank, None
        promised, reached = high, low
        if answer is not None:
            proof = Proof.of(self.relaxation.instance, answer)
            reached, incumbent = proof.mean_rates(answer.v), self.incumbent
            incumbent.solves += 1
            if self.utility.value(self.utility.terms(reached).sum()) > incumbent.merit:
                incumbent.offer(answer.v)
            bound = min(bound, float(self._bound(proof, low, high)))
            if bound <= self.enough:
                self.given_up = max(self.given_up, bound)
                return
            low, high = self._trimmed(proof, low, high)
            promised = np.log1p(answer.sinr).clip(low, high)
        terms = self.utility.terms
        excess = terms(promised) - terms(reached.clip(low, promised))
        if not (excess.any() and terms(promised).sum() > self.enough):
            excess = terms(high) - terms(low)  # a failed solve says nothing, so take the widest
        user = int(excess.argmax())
        reach = max(promised[user] - low[user], SPLIT * (high[user] - low[user]))
        share = SPLIT if low[user] > 0 else min(FIRST_SPLIT * len(low), SPLIT)
        below, above = high.copy(), low.copy()
        below[user] = above[user] = low[user] + share * reach
        self._add(low, below, bound, proof)
        self._add(above, high, bound, proof)
