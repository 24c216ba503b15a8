"""Cells, structs, links and the like give the array that was meant, or a refusal."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import writers
from helpers import nested

import robustbf
from robustbf import InputError, read_channels
from robustbf.files.arrays import open_array

H = robustbf.rayleigh(1, 2, 3, 4)
ONE = robustbf.rayleigh(1, 1, 3, 4)
TABLE = ONE[0, 0, :, 0]  # [user, antenna]
OURS = "cell user bs antenna"


@pytest.fixture(params=["v7.mat", "v73.mat", "octave_hdf5.h5", "octave_text.mat"])
def saved(request, tmp_path):
    def save(**variables):
        getattr(writers, f"save_{request.param.partition('.')[0]}")(path, **variables)
        return path

    path = tmp_path / request.param
    return save


def test_a_plain_array_keeps_its_axes(saved):
    assert np.array_equal(read_channels(saved(H=H[0], K=3.0), axes=OURS), H)
    path = saved(note="a\n# name: G\n# type: scalar", H=TABLE)
    assert np.array_equal(read_channels(path, axes="user antenna"), ONE)


def test_a_cell_of_columns_is_one_array(saved):
    cell = nested({i: H[0][i][:, None] for i in np.ndindex(2, 3, 2)})
    assert np.array_equal(read_channels(saved(H=cell, K=3.0), axes=OURS), H)
    with pytest.raises(InputError, match="ambiguous"):
        read_channels(saved(H=cell, K=3.0))
    path = saved(H=cell, positions=np.ones((6, 2)))
    with pytest.raises(InputError, match=r"H \(2, 3, 2, 4, 1\)\n  positions \(6, 2\)"):
        read_channels(path, axes="user antenna")
    assert np.array_equal(read_channels(path, "H", OURS), H)


def test_one_element_of_an_uneven_cell(saved):
    path = saved(H=nested({(0, 0): TABLE[:2], (0, 1): TABLE}), K=3.0)
    assert np.array_equal(read_channels(path, "H/1", "user antenna"), ONE)
    for key in (None, "H", "H/2"):
        with pytest.raises(InputError, match=r"H/0 \(2, 4\)\n  H/1 \(3, 4\)"):
            read_channels(path, key)


@pytest.mark.parametrize("key", [None, "setup.inner.H", "setup/inner/H"])
def test_a_field_of_a_struct(saved, key):
    path = saved(setup={"name": "x", "snr": 10.0, "inner": {"H": H[0]}}, K=3.0)
    assert np.array_equal(read_channels(path, key, OURS), H)


def test_a_field_of_a_struct_array(tmp_path):
    users = np.array([[(row[:, None], 1.0) for row in TABLE]], [("h", object), ("p", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"ue": users})
    assert np.array_equal(read_channels(tmp_path / "a.mat", "ue.h", "_ user antenna"), ONE)
    assert np.array_equal(read_channels(tmp_path / "a.mat", "ue/2/h", "antenna"), ONE[:, :, 2:])


@pytest.mark.parametrize("kind", ["string", "datetime", "table"])
def test_objects_beside_the_channel(tmp_path, kind):
    writers.save_v7(tmp_path / "a.mat", H=TABLE)
    writers.append_object(tmp_path / "a.mat", "extra", kind)
    assert np.array_equal(read_channels(tmp_path / "a.mat", axes="user antenna"), ONE)


@pytest.mark.filterwarnings("error")
def test_the_one_plain_array_is_found_beside_containers(saved):
    others = {"W": nested({(0, 0): TABLE, (0, 1): TABLE}), "setup": {"positions": np.ones((3, 2))}}
    assert np.array_equal(read_channels(saved(H=TABLE, K=3.0, **others), axes="user antenna"), ONE)
    with pytest.warns(UserWarning, match="'h' is read.*also holds 'setup.positions'"):
        found = read_channels(saved(h=TABLE[:1], setup=others["setup"]), axes="user antenna")
    assert np.array_equal(found, ONE[:, :, :1])
    with pytest.warns(UserWarning, match="'G' is read.*also holds 'W'.*key=G"):
        assert np.array_equal(read_channels(saved(G=TABLE, **others), axes="user antenna"), ONE)


@pytest.mark.filterwarnings("error")
def test_the_one_array_is_found_beside_what_is_not_read(tmp_path):
    np.savez(tmp_path / "a.npz", h=TABLE, settings={"seed": 1}, note=None)
    writers.save_v7(tmp_path / "a.mat", H=TABLE, links=scipy.sparse.eye(2).tocsc())
    writers.save_v7(tmp_path / "long.mat", H=TABLE, log=nested({(0, i): "x" for i in range(9)}))
    for path in tmp_path.iterdir():
        assert np.array_equal(read_channels(path, axes="user antenna", max_entries=999), ONE)
    np.savez(tmp_path / "a.npz", G=nested({(0,): TABLE}), K=3)
    with pytest.raises(InputError, match="several variables"):
        read_channels(tmp_path / "a.npz", axes="")


def test_what_cannot_be_read_is_never_passed_over(tmp_path):
    writers.save_v7(tmp_path / "sparse.mat", H=scipy.sparse.csc_array(TABLE), K=3.0)
    writers.save_v7(tmp_path / "table.mat", K=3.0)
    writers.append_object(tmp_path / "table.mat", "H", "table")
    np.savez(tmp_path / "pickled.npz", H=nested({(0,): TABLE}), other=H)
    with h5py.File(tmp_path / "dangling.h5", "w") as file:
        file["H"], file["other"] = h5py.SoftLink("/gone"), H
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"H \((sparse|a table|Python objects|a link)"):
            read_channels(path)


def test_sizes_inside_a_cell_are_checked_before_it_is_loaded(saved, monkeypatch):
    path = saved(H=nested({(0, i): np.zeros((40, 40)) for i in range(3)}))
    monkeypatch.setattr(scipy.io, "loadmat", None)
    with pytest.raises(InputError, match="past the limit"):
        read_channels(path, "H", "_ batch user antenna", max_entries=4000)


def test_a_cut_file_is_refused(saved):
    path = saved(H=H[0])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cannot be read"):
        read_channels(path, axes=OURS)


def test_hdf5_links_and_records(tmp_path):
    records = np.empty(H.shape, [("re", "f8"), ("im", "f8")])
    records["re"], records["im"] = H.real, H.imag
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["drops/h"], file["latest"] = records, h5py.SoftLink("/drops/h")
        file["drops/up"] = h5py.SoftLink("/")
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["h"] = h5py.ExternalLink("data.h5", "/drops/h")
    for name, key in (("data.h5", None), ("data.h5", "latest"), ("index.h5", None)):
        assert np.array_equal(read_channels(tmp_path / name, key), H)


def test_real_and_imaginary_parts_kept_apart(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, H_real=H.real, H_imag=H.imag)
    with pytest.raises(InputError, match="key=H_real imag=H_imag"):
        read_channels(path)
    with pytest.warns(UserWarning, match="imag=H_imag"):
        read_channels(path, "H_real")
    assert np.array_equal(read_channels(path, "H_real", imag="H_imag"), H)
    np.savez(path, a=H.real, b=H.imag[0], c=H)
    for imag, message in (("b", "differ in shape"), ("c", "must both be real")):
        with pytest.raises(InputError, match=message):
            read_channels(path, "a", imag=imag)


def test_an_axis_of_parts(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.stack([TABLE.real, TABLE.imag], -1))
    with pytest.raises(InputError, match=r'real and imaginary parts.*"user antenna part"'):
        read_channels(path)
    assert np.array_equal(read_channels(path, axes="user antenna part"), ONE)
    np.save(path, np.stack([H.real[0], H.imag[0]]))  # it also fits our layout
    with pytest.warns(UserWarning, match="real and imaginary parts"):
        read_channels(path)
    assert np.array_equal(read_channels(path, axes=f"part {OURS}"), H)


def test_one_subcarrier_is_read_without_the_others(tmp_path):
    band = np.full((6, 2, 4, 50), np.nan + 0j)
    band[..., 7] = H.reshape(6, 2, 4)
    np.save(tmp_path / "a.npy", band)
    writers.save_v73(tmp_path / "a.mat", H=band)
    for path in tmp_path.iterdir():
        assert np.array_equal(read_channels(path, axes="user bs antenna 7", max_entries=48), H)
        with pytest.raises(InputError, match=r"finite.*\[0, 0, 0, 8\]"):
            read_channels(path, axes="user bs antenna 8")
        with pytest.raises(InputError, match="index 50 is past"):
            read_channels(path, axes="user bs antenna 50")


@pytest.mark.parametrize(
    ("shape", "ours"),
    [
        ((1, 1, 3), (1, 1, 3, 1, 1)),
        ((4, 1), (4, 1, 1, 1, 1)),
        ((4, 8, 4), (1, 4, 8, 4, 1)),
        ((1, 2, 4, 2), (1, 2, 4, 2, 1)),
        *((shape, None) for shape in [(4, 1, 3), (1, 4), (2, 2, 100), (4, 6, 2)]),
    ],
)
def test_small_matlab_arrays_are_ours_with_a_warning_or_refused(tmp_path, shape, ours):
    scipy.io.savemat(tmp_path / "h.mat", {"H": np.ones(shape) * 1j})
    if ours:
        with pytest.warns(UserWarning, match="other orders fit") as caught:
            assert read_channels(tmp_path / "h.mat").shape == ours
        message = str(caught[0].message)
    else:
        with pytest.raises(InputError, match="ambiguous") as refused:
            read_channels(tmp_path / "h.mat")
        message = str(refused.value)
    hints = re.findall(r'axes="([a-z_ ]+)"', message)
    assert "antenna" in hints[0].replace("_", "").split()[:2]
    for axes in hints:
        assert read_channels(tmp_path / "h.mat", axes=axes).size == np.prod(shape)


@pytest.mark.parametrize("kind", ["npy", "npz", "h5", "mat5", "mat73", "octave"])
def test_a_logical_array_is_read_only_for_those_who_ask(tmp_path, kind):
    flags, path = np.eye(2, 3, 1) > 0, tmp_path / f"x.{kind if kind[0] in 'nh' else 'mat'}"
    if kind == "npy":
        np.save(path, flags)
    elif kind == "npz":
        np.savez(path, D=flags)
    elif kind == "mat5":
        scipy.io.savemat(path, {"D": flags})
    elif kind == "octave":
        path.write_text(
            "# name: D\n# type: bool matrix\n# ndims: 2\n 2 3\n 0\n 0\n 1\n 0\n 0\n 1\n"
        )
    else:
        with h5py.File(path, "w") as file:
            file["D"] = flags if kind == "h5" else flags.T.astype("u1")
            file["D"].attrs.update({} if kind == "h5" else {"MATLAB_class": "logical"})
    for key in {None, None if kind == "npy" else "D"}:
        with open_array(path, key, flags=True) as array:
            assert array.read().tolist() == flags.tolist()
    with pytest.raises(ValueError, match="logical"), open_array(path):
        pass
