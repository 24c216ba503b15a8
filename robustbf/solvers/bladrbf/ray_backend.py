"""The Ray back end: an actor for each BS, with no barrier between them."""

import contextlib
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from robustbf.base.batch import map_tensors, stack, take
from robustbf.base.refusals import InputError, import_extra
from robustbf.problem import Scaled
from robustbf.solvers.bladrbf import node
from robustbf.solvers.bladrbf.graph import edges
from robustbf.solvers.bladrbf.node import BLADRBFSettings, Message, Summary
from robustbf.solvers.blrbf.planes import Origin, primal_dual_step

POLL_SECONDS = 0.01
QUIET_SECONDS = 0.05  # between the messages of a node that has used up its iterations
MAILBOX = 64  # a node that falls behind loses its oldest messages


def import_ray() -> Any:
    return import_extra("ray", "ray", "backend 'ray'")


@contextlib.contextmanager
def _own_sigterm() -> Iterator[None]:
    """`ray.init` makes SIGTERM exit at once, where the caller's handler would save the beams."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


class Actor:
    """One node. `run` iterates in one thread while `deliver` and `look` are served in others."""

    def __init__(
        self, problem: Scaled, v: Tensor, index: int, settings: BLADRBFSettings, origin: Origin
    ) -> None:
        torch.set_num_threads(1)
        self.problem, self.index, self.settings = problem, index, settings
        self.node = node.begin(problem, v, index, settings, origin)
        self.mailbox: deque[Message] = deque(maxlen=MAILBOX)
        self.clock = self.messages = 0
        self._publish()

    def _publish(self) -> None:
        self.view = self.clock, self.messages, Summary.of(self.node, self.settings.tolerance)

    def look(self) -> tuple[int, int, Summary]:
        return self.view

    def deliver(self, message: Message) -> None:
        self.mailbox.append(message)

    def run(self, neighbours: list[Any]) -> None:
        """Algorithm 2, until the actor is ended. Sending never waits for the receiver."""
        settings, count = self.settings, self.problem.shape[1]
        random = np.random.default_rng([settings.seed, self.index])
        while True:
            while self.mailbox:
                node.receive(self.node, self.mailbox.popleft(), settings)
            if self.clock < settings.max_iterations:
                self.clock += 1
                primal_dual_step(self.problem, self.node.planes, settings)
                if not node.is_round(self.clock, self.index, count, settings.k_pre):
                    self._publish()
                    continue
                name = self.node.born.new_full(self.node.born.shape[:1], self.clock * count)
                node.cut_round(self.problem, self.node, name + self.index, settings)
            else:
                time.sleep(QUIET_SECONDS)
            message = node.outgoing(self.node, settings.k_pre)
            for neighbour in neighbours:
                self.messages += 1
                if random.random() >= settings.loss:
                    neighbour.deliver.remote(message)
            self._publish()


@dataclass
class Rows:
    rows: Tensor  # [B]: which of the actors' realizations are still watched


class RayNodes:
    """Starts the actors and watches them. Watching never holds them up."""

    def __init__(self, settings: BLADRBFSettings, cells: int) -> None:
        self.settings, self.edges, self.ray = settings, edges(settings.graph, cells), import_ray()
        self.actors: list[Any] = []
        self.views: dict[int, tuple[int, int, Summary]] = {}
        self.lost: set[int] = set()
        self.started_ray = False

    @property
    def messages(self) -> int:
        return sum(view[1] for view in self.views.values())

    def _connect(self) -> None:
        if self.ray.is_initialized():  # the caller's own session, which is theirs to stop
            return
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        # By default Ray's workers are "nice", and get little of a core that anything else wants.
        os.environ.setdefault("RAY_worker_niceness", "0")
        options: dict[str, Any] = {"logging_level": "ERROR", "log_to_driver": False}
        self.started_ray = True
        if self.settings.address is None:
            self.ray.init("local", include_dashboard=False, _node_ip_address="127.0.0.1", **options)
            return
        try:
            self.ray.init(self.settings.address, **options)
        except (ConnectionError, ValueError) as error:
            raise InputError(
                f"address: no Ray cluster answers at {self.settings.address!r} ({error})"
            ) from error

    def start(self, problem: Scaled, v: Tensor, origin: Origin) -> Rows:
        """Actors come with the first step, so that a stop while Ray starts still keeps `v`."""
        self.given, self.origin = map_tensors(Tensor.cpu, (problem, v)), origin
        first = Summary.of(node.begin(*self.given, 0, self.settings), self.settings.tolerance)
        self.views = dict.fromkeys(range(problem.shape[1]), (0, 0, first))
        return Rows(torch.arange(len(v), device=v.device))

    def _launch(self) -> None:
        with _own_sigterm():
            self._connect()
        # No CPU is reserved, or M actors on fewer cores would wait for ever.
        remote = self.ray.remote(num_cpus=0, max_concurrency=4, scheduling_strategy="SPREAD")(Actor)
        self.actors = [
            remote.remote(*self.given, i, self.settings, self.origin) for i in self.views
        ]
        self._look()
        self.runs = [
            actor.run.remote([self.actors[j] for i, j in self.edges if i == index])
            for index, actor in enumerate(self.actors)
        ]

    def _look(self) -> None:
        asked = {i: a.look.remote() for i, a in enumerate(self.actors) if i not in self.lost}
        for index, answer in asked.items():
            with self._watching(index):
                self.views[index] = self.ray.get(answer)

    @contextlib.contextmanager
    def _watching(self, index: int) -> Iterator[None]:
        """A node that dies or runs out of memory is lost. A bug in one keeps its traceback."""
        errors = self.ray.exceptions
        try:
            yield
        except (errors.RayActorError, errors.OutOfMemoryError, MemoryError):
            self.lost.add(index)
        except RuntimeError as error:
            if "allocate memory" not in str(error):  # torch's words for it on the CPU
                raise
            self.lost.add(index)

    def advance(self, state: Rows, tick: int) -> None:
        """Wait until every living node has done `tick` iterations."""
        if not self.actors:
            self._launch()
        while any(view[0] < tick for i, view in self.views.items() if i not in self.lost):
            time.sleep(POLL_SECONDS)
            self._look()
            for ended in self.ray.wait(self.runs, num_returns=len(self.runs), timeout=0)[0]:
                with self._watching(self.runs.index(ended)):
                    self.ray.get(ended)

    def summary(self, state: Rows) -> Summary:
        nodes = stack([view[2] for view in self.views.values()])
        return take(map_tensors(lambda x: x.to(state.rows.device), nodes), state.rows)

    def close(self) -> None:
        for actor in self.actors:
            self.ray.kill(actor)
        if self.started_ray:
            self.ray.shutdown()
