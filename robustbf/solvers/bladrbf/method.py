"""BLADRBF as the loop sees it: an observer of the nodes, whichever back end runs them."""

import warnings
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from robustbf.base.batch import map_tensors
from robustbf.optimise.method import BEYOND_DATA, EVERYTHING, State
from robustbf.optimise.status import Status
from robustbf.problem import Scaled, oracle
from robustbf.problem.objectives import OwnFunction
from robustbf.solvers.bladrbf.embedded import Embedded
from robustbf.solvers.bladrbf.graph import edges
from robustbf.solvers.bladrbf.node import BLADRBFSettings, Summary
from robustbf.solvers.bladrbf.ray_backend import RayNodes, import_ray
from robustbf.solvers.blrbf.planes import Origin
from robustbf.solvers.blrbf.stalls import CheckedStops
from robustbf.uncertainty import WorstErrors


@dataclass
class NetworkState(State):
    nodes: Any  # the back end's own state
    summary: Summary  # [B, M, ...]


def disagreement(summary: Summary) -> Tensor:
    """`[B]`: the relative spread of the nodes' own values, or of how they miss the targets."""
    best = summary.best
    low, high = best.value.where((best.merit >= 0).all(1, keepdim=True), best.merit).aminmax(dim=1)
    return (high - low) / high.abs().clamp(min=1e-300)


class BLADRBF(CheckedStops[BLADRBFSettings, NetworkState]):
    """The iterate is the best of the nodes' beams."""

    settings_type = BLADRBFSettings
    # A node may be a process that cannot import a user's function.
    supports = EVERYTHING - BEYOND_DATA - {OwnFunction.name}
    needs = WorstErrors
    backend: Embedded | RayNodes | None = None

    def channel_copies(self, cells: int) -> int:
        in_flight = 1 + self.settings.delay // self.settings.k_pre
        return 24 + cells * (12 + (6 + in_flight) * self.settings.pool)

    def check(self, problem: Scaled) -> None:
        edges(self.settings.graph, problem.shape[1])
        if self.settings.backend == "ray":
            import_ray()

    def init(self, problem: Scaled, start: Tensor | None) -> NetworkState:
        point, _ = self.first_point(problem, start)
        from_random = self.from_random and not self.races
        kind = RayNodes if self.settings.backend == "ray" else Embedded
        self.backend = kind(self.settings, problem.shape[1])
        nodes: Any = self.backend.start(problem, point.v, Origin.of(start, from_random))
        v = start if start is not None and from_random else point.v
        return NetworkState(v, nodes, self.backend.summary(nodes))

    def step(self, problem: Scaled, state: NetworkState, iteration: int) -> None:
        backend, settings = self.backend, self.settings
        assert backend is not None
        backend.advance(state.nodes, iteration)
        summary = state.summary = backend.summary(state.nodes)
        state.verdict = map_tensors(lambda x: oracle.pick(x, summary.best.merit), summary.best)
        state.v = state.verdict.v
        alive = [i for i in range(problem.shape[1]) if i not in backend.lost]
        settled = summary.settled[:, alive].all(1)
        if backend.lost:  # the graph may be cut, so agreement cannot be awaited
            state.finish(settled | (iteration == settings.max_iterations), Status.NODE_LOST)
        elif settings.share_beams:
            state.finish(settled & (disagreement(summary) < settings.tolerance))
        else:
            state.finish(settled)

    def metrics(self, problem: Scaled, state: NetworkState) -> dict[str, Tensor]:
        assert self.backend is not None
        summary = state.summary
        return {
            **{f"node_{i}_wsr": wsr for i, wsr in enumerate(summary.best.wsr.unbind(1))},
            "disagreement": disagreement(summary),
            "messages": torch.full_like(state.stop, self.backend.messages),
            "active_cuts": summary.active_cuts.sum(1),
        }

    def close(self) -> None:
        if self.backend is not None:
            self.backend.close()
            if self.backend.lost:
                lost = ", ".join(map(str, sorted(self.backend.lost)))
                message = f"bladrbf: node {lost} died; the beams are the best that the others found"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
