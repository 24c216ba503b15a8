import os
import subprocess
import sys

import pytest
import torch
from omegaconf import DictConfig

from robustbf.base import cores
from robustbf.experiment.sweep.launcher import share_threads


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores in sight, and the given cgroup files."""

    def write(membership, files):
        named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": membership, **named}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cores, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return write


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "800000 100000"}, 2),
        ("3:cpuset:/\n2:cpu,cpuacct:/job\n0::/", v1("cpu,cpuacct/job", 50000), 1),
        ("2:cpuacct,cpu:/docker/outside", v1("cpu", 400000), 4),
        ("1:cpu:/", v1("cpu", -1), 64),
        ("damaged", {}, 64),
    ],
)
def test_the_tightest_quota_counts(machine, membership, files, expected):
    machine(membership, files)
    assert cores.usable_cores() == expected


def test_jobs_share_the_quota(machine, monkeypatch):
    machine("0::/", {"cpu.max": "800000 100000"})
    chosen = []
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    monkeypatch.setattr(torch, "set_num_threads", chosen.append)
    for launcher in ({"n_jobs": 2}, {"n_jobs": -1}, {"cpus_per_task": 16}, {}):
        share_threads(DictConfig(launcher))
    assert chosen == [4, 1, 8, 8]


def test_large_matrices_are_solved_after_the_threads_were_set():
    program = (
        "import torch, robustbf\n"
        "torch.set_num_threads(2)\n"
        "problem = robustbf.Problem(robustbf.rayleigh(4, 1, 2, 160), antenna_power=1.0)\n"
        "assert (robustbf.solve(problem, 'rzf').wsr > 12).all()\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
