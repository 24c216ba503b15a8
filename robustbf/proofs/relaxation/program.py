"""The relaxation as a conic program for Clarabel. docs/methods/certificates.md derives it.

Each user with a floor `a > 0` on its SINR has a matrix `W = v v^H` of any rank, and must have

    signal - a interference >= x - slack a        for every error

which the S-lemma makes one LMI for each link. The slack makes every program feasible. Rows are
scaled here, since Clarabel's own scaling fails at high SNR. No result is taken on trust.

A floor on a gain is linear in the W. Sensing streams need no matrix of their own, since adding it
to a user's W would lower no SINR. Only a BS with such a floor and no such user gets one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robustbf.proofs.relaxation.cones import Rows, conic_solve, hermitian_basis, packed, unpacked
from robustbf.proofs.relaxation.instance import Instance

MOST_ENTRIES = 6e7  # of the constraints and the cones' dense blocks; about 1 GB for each solve
# The price of the slack, as a multiple of what the objective can be at most: the full power, or a
# reward of about 1. A lower price would buy slack where the floors can be met, and a higher one
# costs accuracy, which is why it has a limit where the objective is in small units.
PENALTY, MOST_PENALTY = 100.0, 1e5
HEADROOM = 10  # the unit of power is this many times what the floors need without interference


def too_large(cells: int, everyone: int, antennas: int) -> bool:
    rows = (antennas + 1) * (2 * antennas + 3)
    cones, variables = (cells + 1) * everyone, everyone * (antennas**2 + 2 * cells)
    return cones * rows * (5 * rows + variables) > MOST_ENTRIES


@dataclass(frozen=True)
class Reward:
    """What SINRs above their floors are worth: tangents `[U, T]` in `(x - a) / span`."""

    span: NDArray  # [U]
    offsets: NDArray
    slopes: NDArray


@dataclass(frozen=True)
class Answer:
    """What the solver returned, which may be anything."""

    v: NDArray  # [M, K, N]: the top eigenvectors
    sinr: NDArray  # [U]: x
    slack: float
    moments: NDArray  # [M, U, N + 1, N + 1]: the dual of each link's LMI
    load_prices: NDArray  # [M, C]
    gain_prices: NDArray  # [M, L]
    matrices: NDArray  # [M, K + 1, N, N]: each user's W, and that of a BS with no user


class Relaxation:
    """Threads may share one."""

    def __init__(self, instance: Instance, tolerance: float) -> None:
        self.instance, self.tolerance = instance, tolerance
        frames, size = instance.frames, instance.h.shape[-1]
        self.basis = hermitian_basis(size)
        forms = frames[:, :, None] @ self.basis @ frames[:, :, None].conj().swapaxes(-1, -2)
        self.forms = packed(forms).swapaxes(-1, -2)
        self.exact_forms = forms[..., -1:, -1].real.swapaxes(-1, -2)
        self.reach = (abs(instance.spread) ** 2).sum((-2, -1)) / size  # [M, U]
        self.gain = (abs(instance.h) ** 2).sum(-1) + self.reach + 1e-300
        self.corner = packed(np.diag(np.arange(size + 1) == size) + 0j)
        self.ball = packed(np.eye(size + 1) + 0j) - 2 * self.corner
        self.own_form = packed(self.basis).T
        budgets = np.broadcast_to(np.eye(size), (len(frames), 1, size, size))
        limits = np.concatenate([budgets, instance.q], 1)
        self.loads = np.einsum("mcab,jba->mcj", limits, self.basis).real
        self.gains = np.einsum("mcab,jba->mcj", instance.gain_q, self.basis).real

    def least_power(self, floors: NDArray, seconds: float) -> Answer:
        """The least `cost @ power` that gives each user its floor, or else the least slack."""
        instance = self.instance
        if not (floors > 0).any() and not instance.gain_levels.any():
            cells, everyone, size = instance.h.shape
            none = np.zeros((cells, everyone // cells + 1, size, size), complex)
            moments = np.zeros((cells, everyone, size + 1, size + 1))
            prices = np.zeros(instance.q.shape[:2]), 0 * instance.gain_levels
            return Answer(none[:, 1:, 0], floors, 0.0, moments, *prices, none)
        needed = max(instance.solo_power(np.log1p(floors)).max(), instance.gain_power())
        level = min(1.0, HEADROOM * needed)
        return Program(self, floors, None, level, min(PENALTY / level, MOST_PENALTY)).solve(seconds)

    def least_slack(self, floors: NDArray, seconds: float) -> Answer:
        """With no cost of power, its dual point refutes floors that are only just out of reach."""
        program = Program(self, floors, None, 1.0, PENALTY)
        program.costs[: program.entries] = 0
        return program.solve(seconds)

    def most_reward(self, floors: NDArray, reward: Reward, seconds: float) -> Answer:
        return Program(self, floors, reward, 1.0, PENALTY).solve(seconds)


class Program:
    """One conic program, whose matrices are in units of the power `level`.

    Its variables are each W; for each link a multiplier, and a cross link's interference; with a
    reward, each user's share of its span and what that is worth; and the slack, at its `penalty`.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        floors: NDArray,
        reward: Reward | None,
        level: float,
        penalty: float,
    ) -> None:
        self.relaxation, self.floors, self.reward, self.level = relaxation, floors, reward, level
        self.users = np.flatnonzero(floors > 0)
        self.home, count = relaxation.instance.home[self.users], len(self.users)
        self.cells = np.union1d(self.home, np.flatnonzero(relaxation.instance.gain_levels.any(1)))
        self.senders = np.concatenate([self.home, np.setdiff1d(self.cells, self.home)])  # of each W
        self.entries, links = len(self.senders) * len(relaxation.basis), (count, len(self.cells), 2)
        self.links = self.entries + np.arange(np.prod(links)).reshape(links)
        first = self.entries + self.links.size
        self.shares = first + np.arange(2 * count * (reward is not None)).reshape(-1, 2)
        self.slack = first + self.shares.size
        self.rows, self.costs = Rows(self.slack + 1), np.zeros(self.slack + 1)
        self.costs[self.slack] = penalty

        signs = [self.slack, *self.links.ravel(), *self.shares[:, 0]]
        self.rows.add(len(signs))[0][np.arange(len(signs)), signs] = 1
        self.limits = [self._add_limits(n) for n in self.cells]
        self.gains = {n: self._add_gains(n) for n in self.cells if relaxation.gains.size}
        if reward is None:
            cost = relaxation.instance.cost
            trace = relaxation.loads[0, 0]
            self.costs[: self.entries] = np.outer(cost[self.senders] / cost.max(), trace).ravel()
        else:
            self._add_tangents(reward)
        self.cones = []
        for i in range(len(self.senders)):
            block, place = self.rows.add(len(relaxation.own_form), matrix=True)
            self._matrices(block)[:, i] = relaxation.own_form
            self.cones.append(place)
        self.lmis = [self._add_link(i, j) for i, j in np.ndindex(self.links.shape[:2])]

    def _matrices(self, block: NDArray) -> NDArray:
        """A view of the columns of each W."""
        return block[:, : self.entries].reshape(len(block), len(self.senders), -1)

    def _add_limits(self, n: int) -> tuple[slice, NDArray]:
        loads = self.level * self.relaxation.loads[n]
        (block, place), scale = self.rows.add(len(loads)), np.maximum(abs(loads).max(-1), 1) ** -0.5
        self._matrices(block)[:, self.senders == n] = -(loads * scale[:, None])[:, None]
        block[:, -1] = scale
        return place, scale

    def _add_gains(self, n: int) -> tuple[slice, NDArray]:
        gains, levels = (
            self.level * self.relaxation.gains[n],
            self.relaxation.instance.gain_levels[n],
        )
        (block, place), scale = self.rows.add(len(gains)), np.maximum(abs(gains).max(-1), 1) ** -0.5
        self._matrices(block)[:, self.senders == n] = (gains * scale[:, None])[:, None]
        block[:, self.slack], block[:, -1] = scale, -levels * scale
        return place, scale

    def _add_tangents(self, reward: Reward) -> None:
        for u, (share, worth) in zip(self.users, self.shares, strict=True):
            slopes = reward.slopes[u]
            block, _ = self.rows.add(len(slopes) + 1)
            block[1:, share], block[1:, worth], block[1:, -1] = slopes, -1, reward.offsets[u]
            block[1:] /= np.maximum(slopes, 1)[:, None]
            block[0, share], block[0, -1], self.costs[worth] = -1, 1, -1

    def _add_link(self, i: int, j: int) -> tuple[int, int, slice, float]:
        """The LMI of user i and cell j, which is a plain inequality where there is no error."""
        shared, level, cells = self.relaxation, self.level, self.cells
        u, n, (multiplier, leak) = self.users[i], cells[j], self.links[i, j]
        floor, robust = self.floors[u], shared.reach[n, u] > 0
        form = (shared.forms if robust else shared.exact_forms)[n, u]
        corner = shared.corner if robust else np.ones(1)
        # A cross link's interference is in units between its least and its most.
        units = np.sqrt((1 + level * shared.reach[cells, u]) * (1 + level * shared.gain[cells, u]))
        block, place = self.rows.add(len(form), matrix=robust)
        factors, scale = -1.0 * (self.senders == n), units[j]
        if n == self.home[i]:
            factors, scale, others = floor * factors, level * shared.gain[n, u], cells != n
            factors[i] = 1
            block[:, self.links[i, others, 1]] = -floor * np.outer(corner, units[others])
            block[:, self.slack], block[:, -1] = floor * corner, -floor * corner
            if self.reward is not None:
                block[:, self.shares[i, 0]] = -self.reward.span[u] * corner
        else:
            block[:, leak] = scale * corner
        self._matrices(block)[:] = level * form[:, None] * factors[:, None]
        block /= scale
        block[:, multiplier] = shared.ball if robust else 0
        return n, u, place, scale

    def _solved(self, matrix: NDArray, seconds: float) -> tuple[NDArray, NDArray]:
        """Floors on gains put much power beside deep nulls, which the solver cannot resolve.

        So it gets each W as `T X T^H`, where T shrinks the directions of limits and other users.
        """
        shared, costs = self.relaxation, self.costs.copy()
        if not shared.instance.gain_levels.any():
            return conic_solve(costs, matrix, self.rows.cones, shared.tolerance, seconds)
        maps, linear = self._whitening(), np.ones(len(matrix), bool)
        linear[np.r_[*self.cones]] = False  # X is positive semidefinite just if W is
        rows = matrix[linear]
        for block in (rows, costs[None]):
            self._matrices(block)[:] = (self._matrices(block).swapaxes(0, 1) @ maps).swapaxes(0, 1)
        matrix[linear] = rows
        x, z = conic_solve(costs, matrix, self.rows.cones, shared.tolerance, seconds)
        self._matrices(x[None])[0] = np.einsum("ijk,ik->ij", maps, self._matrices(x[None])[0])
        return x, z

    def _whitening(self) -> NDArray:
        """`[senders, N^2, N^2]`: from the entries of each X to those of its W."""
        shared, users = self.relaxation, self.users
        h, others = (
            shared.instance.h[self.senders][:, users],
            1 - np.eye(len(self.senders), len(users)),
        )
        depth = others * self.floors[users] / shared.gain[self.home, users]
        limits = self.level * shared.instance.q.sum(1)[self.senders]
        values, vectors = np.linalg.eigh(np.einsum("iu,iua,iub->iab", depth, h.conj(), h) + limits)
        turns = (vectors / np.sqrt(1 + values.clip(0))[:, None])[:, None]
        images = turns @ shared.basis @ turns.conj().swapaxes(-1, -2)
        return np.einsum("jba,ikab->ijk", shared.basis, images, optimize=True).real

    def solve(self, seconds: float) -> Answer:
        shared, users, rows = self.relaxation, self.users, self.rows
        matrix = np.concatenate(rows.blocks)
        x, z = self._solved(matrix, seconds)
        cells, everyone, size = shared.instance.h.shape
        v, sinr = np.zeros((everyone, size), complex), self.floors.copy()
        found = self.level * np.tensordot(self._matrices(x[None])[0], shared.basis, 1)
        values, vectors = np.linalg.eigh(found[: len(users)])
        v[users] = vectors[..., -1] * np.sqrt(values[:, -1:].clip(0))
        matrices = np.zeros((cells, everyone // cells + 1, size, size), complex)
        places = [u % (everyone // cells) for u in users] + [-1] * (len(found) - len(users))
        matrices[self.senders, places] = found
        if self.reward is not None:
            sinr += self.reward.span
            sinr[users] -= self.reward.span[users] * (1 - x[self.shares[:, 0]].clip(0, 1))
        duals, prices = np.zeros(shared.forms.shape[:3]), np.zeros(shared.instance.q.shape[:2])
        for n, u, place, scale in self.lmis:
            duals[n, u] = z[place] / scale * (1 if shared.reach[n, u] > 0 else shared.corner / 2)
        for n, (place, scales) in zip(self.cells, self.limits, strict=True):
            prices[n] = (z[place] * scales)[1:]
        worth = np.zeros(shared.gains.shape[:2])
        for n, (place, scales) in self.gains.items():
            worth[n] = z[place] * scales
        beams, moments = v.reshape(cells, -1, size), unpacked(duals, size + 1)
        return Answer(beams, sinr, float(x[self.slack]), moments, prices, worth, matrices)
