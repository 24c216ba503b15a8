"""Bad input gets a few lines that name the cause, with no traceback and a non-zero exit."""

import json
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import torch

import robustbf
from robustbf.experiment.run import job

pytestmark = pytest.mark.usefixtures("undrawn")

FILE = ["channel=file", "channel.path=h.npy"]


def assert_refused(code, err, named):
    assert code == 1
    assert named in err
    assert "Traceback" not in err and len(err.splitlines()) <= 5


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["eps=-0.1"], "eps must be"),
        (["eps=nan"], "eps must be finite"),
        (["eps=small"], "eps must be a number"),
        (["eps=null"], "eps must be"),
        (["eps=absent.npy"], "absent.npy does not exist"),
        (["eps_mode=percent"], "eps_mode"),
        (["batch=0"], "batch must be"),
        (["batch=2.5"], "batch must be"),
        (["seed=-1"], "seed must be"),
        (["system.antennas=0"], "system.antennas"),
        (["weights=[1,2]"], "weights must broadcast"),
        (["snr_db=10", "power=1"], "snr_db and power"),
        (["snr_db=[]"], "snr_db"),
        (["snr_db=loud"], "snr_db"),
        (["power=1", "power_dbm=30"], "power and power_dbm"),
        (["power_dbm=30"], "needs noise_dbm"),
        (["power=1", "noise=0"], "noise must be positive"),
        (["device=cuda:99"], "device=cuda:99"),
        (["device=abacus"], "device=abacus"),
        (["solver=simplex"], "solver/simplex"),
        (["solver.k_pre=0"], "k_pre"),
        (["solver.kpre=1"], "solver.kpre"),
        (["solver.start=best"], "solver.start"),
        (["solver=bladrbf", "solver.graph=[[0,1]]"], "not strongly connected"),
        (["solver=file"], "solver.path"),
        (["solver=file", "solver.path=h.npy"], "h.npy has shape"),
        (["channel=file"], "channel.path"),
        (["channel=file", "channel.path=absent.mat"], "absent.mat does not exist"),
        (["channel=file", "channel.path=empty.mat"], "empty.mat is empty"),
        (["channel=file", "channel.path=cut.npy"], "cut.npy cannot be read"),
        (["channel=file", "channel.path=nan.npy"], "index [1, 0, 1, 0, 1]"),
        ([*FILE, "batch=3"], "has 2 realization"),
        (["channel=sionna", "channel.scenario=moon"], "channel.scenario"),
        (["hydra.run.dir=h.npy/run"], "h.npy"),
        (["+epsilon=0.3"], "epsilon is not a setting"),
        (["+channel.foo=1"], "channel.foo is not a setting"),
        (["solver=file", "+solver.foo=1"], "solver.foo is not a setting"),
        (["~eps"], "eps is missing"),
        (["system=4"], "system"),
        (["eps=0,0.1"], "multirun"),
        (["snr=10"], "did you mean snr_db=10"),
        (["channel=cellular", "channel.pilot=3"], "did you mean channel.pilots=3"),
        (["channel.pilots=3"], "needs channel=cellular or cell_free"),
        (["solver.max_iter=3"], "did you mean solver.max_iterations=3"),
        (["+solver.max_iter=3"], "did you mean 'max_iterations'"),
        (["solver=mine.py:design", "solver.steps=3"], "write +solver.steps=3"),
        (["antennas=8"], "did you mean system.antennas=8"),
        (["snr_db=0:5:30"], "'snr_db=[0,5,10,15,20,25,30]'"),
        (["snr_db=[-10:10:10]"], "'snr_db=[-10,0,10]'"),
        (["eps=0:0.1:0.2"], "-m eps=0,0.1,0.2"),
        (["power=[1,2]"], "-m power=1,2"),
        (["baseline=maybe"], "baseline must be true or false"),
        (["system=m0k2n2"], "system.cells must be"),
        (["solver=absent.py:design"], "absent.py does not exist"),
        (["solver=absent.module:design"], "no module 'absent.module'"),
        (["solver=absent.py"], "absent.py:design"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_refusals(cli, tmp_path, arguments, named):
    h = robustbf.rayleigh(2, 2, 2, 2)
    np.save("h.npy", h)
    (tmp_path / "empty.mat").touch()
    (tmp_path / "cut.npy").write_bytes((tmp_path / "h.npy").read_bytes()[:200])
    h[1, 0, 1, 0, 1] = np.nan
    np.save("nan.npy", h)
    done = cli(*arguments)
    assert_refused(done.code, done.err, named)
    assert not list(tmp_path.rglob("results.csv"))


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("cvxpy", ["solver=sdp"], "sdp"),
        ("ray", ["solver=bladrbf", "solver.backend=ray"], "ray"),
        ("sionna.phy", ["channel=sionna"], "sionna"),
    ],
)
def test_an_absent_extra_says_how_to_install_it(cli, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    done = cli(*arguments)
    assert_refused(done.code, done.err, f"pip install '.[{extra}]'")


def test_a_bug_keeps_its_traceback(cli, tmp_path, monkeypatch):
    def broken(*arguments, **options):
        raise ValueError("a bug of ours")

    monkeypatch.setattr(job, "solve", broken)
    done = cli("hydra.run.dir=run")
    assert done.code == 1
    for text in (done.err, (tmp_path / "run/run.log").read_text()):
        assert "Traceback" in text and "a bug of ours" in text


CAPPED = """
import contextlib, io, json, resource, sys
import robustbf.experiment.application  # the libraries are mapped before the cap is set
from robustbf.experiment.cli import main
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
outcomes = []
for arguments in json.loads(sys.argv[1]):
    sys.argv, err = ["robustbf", *arguments], io.StringIO()
    try:
        with contextlib.redirect_stderr(err):
            main()
    except SystemExit as leaving:
        outcomes.append([leaving.code, err.getvalue()])
print(json.dumps(outcomes))
"""
# Each array that they return would fit. The temporaries or the work do not.
TOO_LARGE = {
    "channel=cellular system=m1k1n11000": "channel=cellular",
    "channel=cellular system=m1k1n11000 batch=1": "11,000 antenna(s)",
    "channel=cell_free system=l1k11000n1": "shadowing of users=11000",
    "channel=cell_free system=l1k6000n1 batch=200": "would take hours",
    "channel=cellular system=m1k1n2 batch=30000000": "batch=30000000",
    "system=m1k1n1 batch=30000000 snr_db=0": "batch=30000000",
    "batch=1000 draws=100000000 error_variance=0.01": "draws=100000000",
    "system=m1k1n2 batch=1000 draws=100000000 error_variance=0.01": "would take hours",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_sizes_are_refused_before_memory_is_taken(tmp_path):
    shape = (10**9, 3, 3, 3, 64)
    with open(tmp_path / "huge.npy", "wb") as stream:
        header = {"descr": "<c16", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.write(tmp_path / "huge.npy", "h.npy")
    for name in ("huge.h5", "huge.mat"):
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("h", shape, "f8", chunks=(1, 3, 3, 3, 64))
    torch.save(torch.zeros(1).expand(shape), tmp_path / "huge.pt")

    cases = [(["batch=10000000000"], "batch=10000000000"), (["batch=1000000"], "7 SNR")]
    cases.append((["system.antennas=1000000000"], "1000000000"))
    cases.append((["batch=1", "system.users=100000", "snr_db=0"], "100000 users"))
    cases.append((["error_variance=0.01", "draws=10000000000"], "draws=10000000000"))
    cases.append((["error_shape=1", "system.antennas=40000"], "error_shape with 40,000 antennas"))
    cases += [(line.split(), named) for line, named in TOO_LARGE.items()]
    cases += [(["channel=file", f"channel.path={p.name}"], p.name) for p in tmp_path.glob("huge*")]
    command = [sys.executable, "-c", CAPPED, json.dumps([arguments for arguments, _ in cases])]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for (code, err), (_, named) in zip(json.loads(done.stdout), cases, strict=True):
        assert_refused(code, err, named)
        work = named == "would take hours"
        assert ("times the limit of" if work else "past the limit") in err


def test_a_full_memory_is_no_bug(cli, monkeypatch):
    monkeypatch.setattr(
        job, "solve", lambda *arguments, **options: torch.empty(2**60, dtype=torch.uint8)
    )
    done = cli("batch=1", "snr_db=0")
    assert_refused(done.code, done.err, "memory is full")
