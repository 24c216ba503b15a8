import subprocess
import sys

import numpy as np
import pytest
import torch

import robustbf

H = robustbf.rayleigh(2, 2, 3, 4)
WITH_NAN = H.copy()
WITH_NAN[1, 0, 2, 1, 3] = np.nan


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h": WITH_NAN}, r"h must be finite.*\[1, 0, 2, 1, 3\]"),
        ({"h": H[0]}, "h must have shape"),
        ({"h": H[:, :1]}, "h must have shape"),
        ({"h": H[:0]}, "h must have shape"),
        ({"h": "channels.npy"}, "h must be numeric"),
        ({"eps": -0.1}, "eps must be zero or positive, found -0.1"),
        ({"eps": np.inf}, "eps must be finite"),
        ({"eps": 1j}, "eps must be real"),
        ({"eps": np.ones(5)}, r"eps must broadcast to .*\[2, 2, 3, 2\]"),
        ({"min_sinr_db": np.nan}, "min_sinr_db must be a finite number"),
        ({"min_sinr_db": [1, 2]}, "min_sinr_db must broadcast"),
        ({"min_sinr_db": 3, "min_rate": 1}, "min_rate and min_sinr_db"),
        ({"power": 0}, "power must be positive"),
        ({"noise": [1, -1, 1]}, r"noise must be positive.*\[1\]"),
        ({"weights": [1, 2]}, "weights must broadcast"),
        ({"weights": [[1], [2, 3]]}, "weights must be an array"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        robustbf.Problem(**{"h": H} | arguments)


@pytest.mark.parametrize(
    "h", [H.astype(">c16"), H[::-1].copy()[::-1], torch.tensor(H.conj()).conj(), H.tolist()]
)
def test_array_flavours_are_one_channel(h):
    assert np.array_equal(robustbf.Problem(h).h, H)


def test_rayleigh_is_seeded_and_extends():
    assert robustbf.rayleigh(1, 2, 2, 2, seed=1)[0, 0, 0, 0, 0] == pytest.approx(
        0.24436 + 0.58097j, abs=1e-5
    )
    assert np.array_equal(robustbf.rayleigh(5, 2, 3, 4)[:2], H)
    assert np.mean(abs(robustbf.rayleigh(2000, 2, 2, 2)) ** 2) == pytest.approx(1, abs=0.02)


def test_import_is_light_and_leaves_torch_alone():
    program = """
import sys, torch
torch.set_num_threads(1)
state = lambda: (torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().sum())
before = state()
import robustbf
heavy = {"hydra", "tensorboard", "matplotlib", "cvxpy", "ray", "sionna", "numba"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
robustbf.solve(robustbf.Problem(robustbf.rayleigh(2, 2, 2, 2), 0.1), "search")
assert state() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_target_may_be_an_sinr_in_db():
    problem = robustbf.Problem(H, min_sinr_db=[-np.inf, -10, 4000])
    np.testing.assert_allclose(problem.min_rate[1, 1], [0, np.log2(1.1), 400 * np.log2(10)])
    np.testing.assert_allclose(problem.replace(eps=1).min_sinr_db[1, 1], [-np.inf, -10, 4000])
    np.testing.assert_allclose(problem.replace(min_sinr_db=0).min_rate, 1)
    np.testing.assert_allclose(problem.replace(min_rate=2).min_sinr_db, 10 * np.log10(3))
    assert not problem.replace(min_sinr_db=None).min_rate.any()


def test_numpy_gives_copies_under_the_same_names():
    h = torch.tensor(H, requires_grad=True)
    problem = robustbf.Problem(h, 0.1, min_rate=1, error_shape=np.eye(4), limits=(np.eye(4), 2))
    arrays = problem.numpy()
    for name in ("h", "eps", "power", "noise", "weights", "min_rate", "min_sinr_db", "error_shape"):
        assert type(getattr(arrays, name)) is np.ndarray
        assert np.array_equal(getattr(arrays, name), getattr(problem, name).detach())
    assert arrays.shape == (2, 2, 3, 4) and arrays.antenna_power is None
    assert arrays.error_shape.strides[:4] == (0,) * 4 and arrays.limits[0].strides[:2] == (0, 0)
    arrays.h[:], arrays.eps[0] = 0, 0
    assert np.array_equal(h.detach(), H) and problem.eps.all() and arrays.eps[1].all()


def test_a_shared_error_shape_that_cannot_be_held_is_refused():
    for antennas, users in ((40_000, 1), (1000, 200)):
        h, shape = np.ones((1, 1, users, 1, antennas)), np.broadcast_to(1.0, (antennas, antennas))
        with pytest.raises(robustbf.InputError, match=f"error_shape .* {antennas:,} antennas"):
            robustbf.Problem(h, error_shape=shape)


def test_a_batch_with_shared_matrices_is_scored_in_parts(monkeypatch):
    shape = np.broadcast_to(np.diag([1, 2, 3, 0]), (*H.shape, 4))
    problem = robustbf.Problem(H, 0.1, [[1], [5]], error_shape=shape, limits=(np.eye(4), 0.5))
    assert problem.error_shape.untyped_storage().nbytes() == 16 * 16
    v = H[:, :, :, 0].conj()
    whole = robustbf.worst_case(problem, v)
    monkeypatch.setattr("robustbf.problem.problem.MATRICES_MB", 1e-9)
    assert len(list(problem.parts())) == 2
    torch.testing.assert_close(vars(robustbf.worst_case(problem, v)), vars(whole))
    np.testing.assert_allclose(problem.load(v), (abs(v) ** 2).sum((2, 3)) / 0.5)
