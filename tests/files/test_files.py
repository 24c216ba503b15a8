import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from helpers import as_matlab, save_mat73

import robustbf
from robustbf import read_beams, read_channels

# Exact in single precision, so that every form holds the same numbers.
H = robustbf.rayleigh(4, 2, 3, 5).astype(np.complex64).astype(complex)


def save_npy(path, array):
    with open(path, "wb") as stream:
        np.save(stream, array)


def save_h5(path, array):
    with h5py.File(path, "w") as file:
        file["drops/h"], file["note"], file["carrier"] = array, "estimates", 3.5e9


FORMS = {
    "a.npy": save_npy,
    "with spaces (2).NPY": save_npy,
    "single.npy": lambda path, h: np.save(path, h.astype(np.complex64)),
    "big endian.npy": lambda path, h: np.save(path, h.astype(">c16")),
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "a.npz": lambda path, h: np.savez_compressed(path, H=h, snr=[0, 10], note="x"),
    "a.pt": lambda path, h: torch.save(torch.tensor(h, requires_grad=True), path),
    "dict.PT": lambda path, h: torch.save({"h": torch.tensor(h.conj()).conj(), "n": 1}, path),
    "v5.mat": lambda path, h: scipy.io.savemat(path, {"H": as_matlab(h), "P": 1.0, "s": "x"}),
    "v7.Mat": lambda path, h: scipy.io.savemat(path, {"H": h}, False, do_compression=True),
    "v73.mat": lambda path, h: save_mat73(path, H=h, P=np.ones((1, 1))),
    "a.h5": save_h5,
    "big endian.H5": lambda path, h: save_h5(path, h.astype(">c8")),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("saved", "expected"),
    [(H, H), (H[0], H[:1]), (H[..., :1], H[..., :1])],
    ids=["all", "one", "N=1"],
)
@pytest.mark.filterwarnings("ignore:.*with one antenna at each BS")
def test_every_form_gives_the_same_channel(tmp_path, name, saved, expected):
    FORMS[name](tmp_path / name, saved)
    assert np.array_equal(read_channels(tmp_path / name), expected)


@pytest.mark.parametrize("name", ["a.npy", "a.pt", "v5.mat", "a.h5"])
@pytest.mark.filterwarnings("ignore:The array is real")
def test_real_channels(tmp_path, name):
    FORMS[name](tmp_path / name, H.real.copy())
    assert np.array_equal(read_channels(tmp_path / name), H.real)


@pytest.mark.parametrize("name", ["a.npy", "v5.mat", "v73.mat"])
def test_named_axes_and_the_conjugate(tmp_path, name):
    path = tmp_path / name
    FORMS[name](path, H.conj().transpose(4, 2, 1, 3, 0))
    assert np.array_equal(read_channels(path, axes="antenna user cell bs batch", conjugate=True), H)
    FORMS[name](path, H[0].reshape(6, 2, 5).transpose(2, 0, 1)[None, ..., None])
    assert np.array_equal(read_channels(path, axes="_ antenna user bs batch"), H[:1])


@pytest.mark.parametrize(
    "shape", [(2, 2, 2, 2), (1, 20, 1, 4), (1, 8, 4, 2), (4, 2, 3, 3), (4, 3, 3, 3), (8, 4)]
)
def test_matlab_shapes_that_could_be_misread_are_refused(tmp_path, shape):
    scipy.io.savemat(tmp_path / "h.mat", {"H": np.ones(shape)})
    with pytest.raises(ValueError, match=r'ambiguous.*axes="') as caught:
        read_channels(tmp_path / "h.mat")
    assert str(shape) in str(caught.value)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("batch cell user antenna", "does not fit"),
        ("_ cell user bs antenna", "does not fit"),
        ("batch cell cell bs antenna", "at most once"),
        ("batch cell user tx antenna", "at most once"),
        ("batch user cell bs antenna", "one BS for each cell"),
    ],
)
def test_wrong_axes_are_refused(tmp_path, axes, message):
    np.save(tmp_path / "h.npy", H)
    with pytest.raises(ValueError, match=message):
        read_channels(tmp_path / "h.npy", axes=axes)


def test_several_arrays_are_listed(tmp_path):
    np.savez(tmp_path / "h.npz", estimate=H, truth=2 * H)
    for key in (None, "absent"):
        with pytest.raises(ValueError, match=r"estimate \(4, 2, 3, 2, 5\)\n  truth \(4,"):
            read_channels(tmp_path / "h.npz", key)
    assert np.array_equal(read_channels(tmp_path / "h.npz", "truth"), 2 * H)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pt", "v5.mat", "v7.Mat", "v73.mat", "a.h5"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.95])
def test_empty_and_truncated_files_are_refused(tmp_path, name, kept):
    path = tmp_path / name
    FORMS[name](path, H)
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(robustbf.InputError, match=name):
        read_channels(path)


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_run(tmp_path):
    payload = Payload(tmp_path / "ran")
    np.save(tmp_path / "a.npy", np.array([payload], object))
    np.savez(tmp_path / "a.npz", h=np.array([payload], object))
    torch.save({"h": payload}, tmp_path / "a.pt")
    (tmp_path / "b.npy").write_bytes(pickle.dumps(payload))
    for name in ("a.npy", "a.npz", "a.pt", "b.npy"):
        with pytest.raises(robustbf.InputError, match=name):
            read_channels(tmp_path / name)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(payload))
    with pytest.raises(robustbf.InputError, match=r"a pickle.*numpy\.save"):
        read_channels(tmp_path / "a.pkl")
    assert not payload.path.exists()


def test_matlab_beams_that_fit_both_ways_are_refused(tmp_path):
    scipy.io.savemat(tmp_path / "v.mat", {"W": np.ones((3, 2, 3))})
    with pytest.raises(ValueError, match="Name the file's axes"):
        read_beams(tmp_path / "v.mat", (1, 3, 2, 3))


def test_beams_in_any_order(tmp_path):
    v = H[:, :, :, 0]
    np.save(tmp_path / "v.npy", v)
    scipy.io.savemat(tmp_path / "v.mat", {"W": v[0].reshape(6, 5).T})
    assert np.array_equal(read_beams(tmp_path / "v.npy", v.shape), v)
    assert np.array_equal(read_beams(tmp_path / "v.mat", v[:1].shape, axes="antenna user"), v[:1])
    with pytest.raises(ValueError, match=r"\(5, 6\).*\(1, 2, 3, 5\).*axes="):
        read_beams(tmp_path / "v.mat", v[:1].shape)
