import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import torch
from helpers import ROOT, rayleigh_problem

from robustbf import solve
from robustbf.solvers.bladrbf import node
from robustbf.solvers.bladrbf.ray_backend import RayNodes
from robustbf.solvers.blrbf.planes import primal_dual_step

PROBLEM = rayleigh_problem(12, (3, 3, 4))


@pytest.fixture(scope="module")
def central():
    return solve(PROBLEM, "blrbf", k_pre=5, score_every=1)


@pytest.mark.parametrize(
    "settings", [{}, {"loss": 0.3, "delay": 4}, {"graph": [[0, 1], [1, 0], [1, 2], [2, 1]]}]
)
def test_nodes_agree_and_match_blrbf_in_fewer_iterations(central, settings):
    solution = solve(PROBLEM, "bladrbf", k_pre=5, **settings)
    start, end = central.history[0].mean(), central.wsr.mean()
    assert solution.history[0].mean() == start
    assert solution.wsr.mean() >= 0.995 * end
    assert (solution.diagnostics["disagreement"] < 1e-3).all()
    reached = [
        s.history_steps[s.history.cummax(0).values.mean(1) >= start + 0.9 * (end - start)][0]
        for s in (solution, central)
    ]
    assert reached[0] < reached[1]


def test_the_seed_fixes_the_network():
    runs = [
        solve(PROBLEM, "bladrbf", loss=0.3, max_iterations=40, seed=s).history for s in (1, 1, 2)
    ]
    assert torch.equal(runs[0], runs[1]) and not torch.equal(runs[0], runs[2])


def test_a_complete_graph_sends_more_than_a_ring():
    options = {"max_iterations": 10, "speed_spread": 0.0}
    sent = [solve(PROBLEM, "bladrbf", graph=g, **options) for g in ("ring", "complete")]
    assert [s.diagnostics["messages"][0] for s in sent] == [6, 12]


def test_a_message_carries_cuts_and_the_senders_power_constraint():
    problem, settings = rayleigh_problem(1, (2, 2, 4)).scaled(), node.BLADRBFSettings()
    v = solve(rayleigh_problem(1, (2, 2, 4)), "rzf").v / 20  # a quarter of the budget
    sender, receiver = (node.begin(problem, v, index, settings) for index in (0, 1))
    assert receiver.planes.budget.tolist() == [[pytest.approx(0.25), 1]]
    primal_dual_step(problem, sender.planes, settings)
    node.cut_round(problem, sender, torch.tensor([2]), settings)
    for _ in range(2):  # a repeat adds nothing
        node.receive(receiver, node.outgoing(sender, settings.k_pre), settings)
        assert (receiver.planes.cuts.slots.filled.sum(-1) == 2).all()
    assert torch.equal(
        receiver.planes.cuts.channels[..., 1, :], sender.planes.cuts.channels[..., 1, :]
    )
    assert receiver.planes.budget.tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"graph": [[0, 1], [1, 2]]},
            "not strongly connected: no path leads from node 1 to node 0",
        ),
        ({"graph": [[0, 3]]}, "graph must be .* nodes 0 to 2"),
        ({"graph": "star"}, "graph must be"),
        ({"backend": "mpi"}, "backend must be"),
        ({"loss": 1.5}, "loss must be"),
    ],
)
def test_bad_networks_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        solve(PROBLEM, "bladrbf", **settings)


def test_ray_actors():
    """Ray probes a public address to find its own, so it runs in a network with only loopback."""
    unshare = ["unshare", "-n"] if os.geteuid() == 0 else ["unshare", "-rn"]
    unshare += ["--pid", "--kill-child", "--mount-proc"]  # so that no process outlives a timeout
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs a network namespace")
    command = [*unshare, sys.executable, str(ROOT / "tests/solvers/ray_scenarios.py")]
    paths = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    options = {"env": os.environ | {"PYTHONPATH": paths}, "timeout": 240}
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    assert seen["local"] == pytest.approx(seen["embedded"], rel=0.01)
    assert seen["local"] > seen["start"] and seen["disagreement"] < 1e-3
    assert not seen["ray_left_running"]
    assert len(set(seen["processes"])) == 3
    assert seen["killed_status"] == ["node_lost"] and "node 1 died" in seen["warning"]
    assert seen["killed"] == pytest.approx(seen["embedded"], rel=0.01)
    assert seen["killed"] > seen["start"] and seen["cluster_survived"]
    assert seen["added_niceness"] == 0 and seen["terminated"] > 1.01 * seen["terminated_start"]


def test_a_ray_node_out_of_memory_is_lost_and_a_bug_is_not():
    import ray

    def get(answer):
        raise failure

    nodes = RayNodes(node.BLADRBFSettings(), 1)
    nodes.actors, nodes.ray = [Mock()], SimpleNamespace(get=get, exceptions=ray.exceptions)
    failure = RuntimeError("a bug")
    with pytest.raises(RuntimeError, match="a bug"):
        nodes._look()
    failure = ray.exceptions.OutOfMemoryError("killed by the memory monitor")
    nodes._look()
    assert nodes.lost == {0}
