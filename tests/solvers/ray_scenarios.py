"""Run by test_bladrbf.py inside a new network namespace. Prints what it saw as JSON."""

import fcntl
import json
import os
import signal
import socket
import struct
import warnings

from helpers import assert_sound, rayleigh_problem

from robustbf import Interrupted, solve
from robustbf.solvers.bladrbf.ray_backend import RayNodes

SET_FLAGS, UP_AND_LOOPBACK = 0x8914, 0x9


def terminate(progress):
    if progress.iteration == 20:
        signal.raise_signal(signal.SIGTERM)


def main():
    assert "eth0" not in dict(map(reversed, socket.if_nameindex())), "not in a namespace"
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH14x", b"lo", UP_AND_LOOPBACK))
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    import ray
    from ray.cluster_utils import Cluster

    problem = rayleigh_problem(4, (3, 3, 4))
    embedded, local = solve(problem, "bladrbf"), solve(problem, "bladrbf", backend="ray")
    assert_sound(problem, local)
    seen = {"start": embedded.history[0].mean().item(), "ray_left_running": ray.is_initialized()}
    seen |= {"embedded": embedded.wsr.mean().item(), "local": local.wsr.mean().item()}
    seen["disagreement"] = local.diagnostics["disagreement"].max().item()

    advance = RayNodes.advance

    def advance_and_kill(self, state, tick):
        if tick == 2:
            asked = [actor.__ray_call__.remote(lambda _: os.nice(0)) for actor in self.actors]
            seen["added_niceness"] = max(ray.get(asked)) - os.nice(0)
            asked = [actor.__ray_call__.remote(lambda _: os.getpid()) for actor in self.actors]
            seen["processes"] = ray.get(asked)
            os.kill(seen["processes"][1], signal.SIGKILL)
        advance(self, state, tick)

    RayNodes.advance = advance_and_kill
    cluster = Cluster(True, head_node_args={"include_dashboard": False, "num_cpus": 2})
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            killed = solve(problem, "bladrbf", backend="ray", address=cluster.address)
        RayNodes.advance = advance
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        alone = rayleigh_problem(4, (1, 3, 4))  # each actor takes seconds to import torch
        options = {"start": "mrt", "address": cluster.address, "callback": terminate}
        try:
            solve(alone, "bladrbf", backend="ray", **options)
        except Interrupted as stop:
            seen["terminated_start"] = solve(alone, "mrt").wsr.mean().item()
            seen["terminated"] = stop.solution.wsr.mean().item()
        seen["cluster_survived"] = cluster.remaining_processes_alive()
    finally:
        cluster.shutdown()
    assert_sound(problem, killed)
    seen |= {"killed": killed.wsr.mean().item(), "killed_status": sorted(set(killed.status_names))}
    print(json.dumps(seen | {"warning": " ".join(str(w.message) for w in caught)}))


if __name__ == "__main__":
    main()
