"""One axis of a file that holds several of ours, the last running fastest."""

import numpy as np
import pytest

from robustbf import InputError, rayleigh, read_beams, read_channels

H = rayleigh(2, 2, 3, 4, receive_antennas=2)  # batch cell user bs rx antenna
MATRIX = H.transpose(0, 1, 2, 4, 3, 5).reshape(2, 12, 8)  # as papers write a network's channel


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (MATRIX, "batch user*rx:2 bs:2*antenna"),
        (MATRIX, "batch cell*user*rx:2 bs*antenna:4"),
        (MATRIX.T, "bs * antenna:4, user:6*rx, batch"),
        (H.reshape(2, 6, 2, 2, 4), "batch cell*user bs rx antenna"),
        (H.view(float), "batch cell user bs rx antenna*part"),
        (np.concatenate([H.real, H.imag], -1), "batch cell user bs rx part*antenna"),
    ],
)
def test_every_stacking_gives_the_same_channels(tmp_path, stored, axes):
    np.save(tmp_path / "h.npy", stored)
    assert np.array_equal(read_channels(tmp_path / "h.npy", axes=axes), H)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("batch user*rx bs:2*antenna", r"nothing says how it splits.*user\*rx:2"),
        ("batch user*rx:5 bs:2*antenna", "does not fit rx of length 5"),
        ("batch user:3*rx:2 bs:2*antenna", "does not fit user of length 3 and rx"),
        ("batch user*rx:0 antenna", "at most once"),
        ("batch user*user:2 antenna", "at most once"),
        ("batch user:12 antenna", "at most once"),
    ],
)
def test_a_stack_that_does_not_split_is_refused(tmp_path, axes, message):
    np.save(tmp_path / "h.npy", MATRIX)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "h.npy", axes=axes)


def test_the_problem_splits_the_axes_of_beams(tmp_path):
    v = H[:, :, :, 0]  # batch cell user stream antenna
    np.save(tmp_path / "v.npy", v.reshape(2, 12, 4).T)
    found = read_beams(tmp_path / "v.npy", v.shape, axes="antenna user*stream batch")
    assert np.array_equal(found, v)
