"""A table that can be read in several ways: the shape chooses, or else the user does."""

import re

import numpy as np
import pytest

from robustbf import InputError, read_beams, read_channels
from robustbf.experiment.inputs.values import USER_AXES, Inputs
from tests.files.test_headings import saved

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*named unlike")
TWO_WAYS = {
    "0,10\n0,20": {"all": [[0, 10], [0, 20]], "decimal": [[0.1], [0.2]]},
    "0\n0.5\n1.25": {"all": [[0], [0.5], [1.25]], "header": [[0.5], [1.25]]},
    "0,0.5\n1,1.25": {"all": [[0, 0.5], [1, 1.25]], "index": [[0.5], [1.25]]},
    "User weights\n1 3\n2 1": {"all": [[1, 3], [2, 1]], "index": [[3], [1]]},
    "# user gain\n1.0 3.0\n2.0 1.0": {"all": [[1, 3], [2, 1]], "index": [[3], [1]]},
    "# id,gain\n17,0.5\n42,1.25": {"all": [[17, 0.5], [42, 1.25]], "index": [[0.5], [1.25]]},
    "Nutzer,a\n1,0.5\n2,1.25": {"all": [[1, 0.5], [2, 1.25]], "index": [[0.5], [1.25]]},
    "Antenna\n1,2,3\n.1,.5,-2": {"all": [[1, 2, 3], [0.1, 0.5, -2]], "header": [[0.1, 0.5, -2]]},
    "re,im,re,im\n1,1,2,2\n1.5,2,3,4": {
        "all": [[1 + 1j, 2 + 2j], [1.5 + 2j, 3 + 4j]],
        "header": [[1.5 + 2j, 3 + 4j]],
    },
}


def channel(path, key=None, axes="user antenna"):
    return read_channels(path, key, axes, values="amplitude")[0, 0, :, 0].tolist()


def weights(value, cells, users):
    inputs = Inputs((1, cells, users, cells, 2), 1, False, 2**20, notes := [])
    found = np.broadcast_to(inputs.parameter("weights", str(value), USER_AXES), (1, cells, users))
    return found[0].tolist(), " ".join(note for note in notes if "Warning" in note)


@pytest.mark.parametrize("text", TWO_WAYS)
def test_a_refusal_shows_each_reading_with_its_key(tmp_path, text):
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match="in 2 ways") as refusal:
        channel(path)
    keys = re.findall(r"key=(\S+) gives", str(refusal.value))
    assert {key: channel(path, key) for key in keys} == TWO_WAYS[text]


def test_a_reading_of_a_sheet_follows_its_name(tmp_path):
    path = saved(tmp_path, "0,0.5\n1,1.25", "xlsx")
    with pytest.raises(InputError, match=r"key=one/index gives 2 x 1: 0\.5, 1\.25"):
        channel(path)
    assert channel(path, "one/index") == [[0.5], [1.25]]


def test_the_shape_that_is_needed_chooses(tmp_path):
    path = saved(tmp_path, "0,10\n0,20\n0,30")
    assert weights(path, 3, 2) == ([[0, 10], [0, 20], [0, 30]], "")
    assert weights(path, 1, 3) == ([[0.1, 0.2, 0.3]], "")
    assert channel(path, axes="user") == [[0.1], [0.2], [0.3]]
    assert read_beams(path, (1, 1, 3, 2), axes="user antenna").real.max() == 30
    with pytest.raises(InputError, match=r"weights must broadcast to the \[batch cell user\]"):
        weights(path, 1, 4)


def test_a_list_that_broadcasts_fits_too(tmp_path):
    path = saved(tmp_path, "User weights\n1 3\n2 1")
    with pytest.raises(InputError, match=re.escape(f"weights={path}:index gives 2 x 1: 3, 1")):
        weights(path, 2, 2)
    assert weights(f"{path}:all", 2, 2) == ([[1, 3], [2, 1]], "")
    assert weights(path, 1, 2) == ([[3, 1]], "")


def test_numbers_that_only_the_shape_leaves_out_are_shown(tmp_path):
    found, warning = weights(saved(tmp_path, "0\n0.5\n1.25"), 1, 2)
    assert found == [[0.5, 1.25]] and "all gives 3 x 1: 0, 0.5, 1.25" in warning


def test_whole_numbers_are_read_as_they_stand_if_they_fit(tmp_path):
    path = saved(tmp_path, "1,2\n2,1")
    assert weights(path, 2, 2)[0] == [[1, 2], [2, 1]]
    assert weights(saved(tmp_path, "3,2\n2,1"), 1, 2)[0] == [[3.2, 2.1]]


def test_a_picked_column_is_the_same_in_every_reading(tmp_path):
    assert channel(saved(tmp_path, "0,0.5,3\n1,1.25,4"), axes="user 1") == [[0.5], [1.25]]


def test_whole_numbers_beside_an_index_are_no_decimals(tmp_path):
    path = saved(tmp_path, "0,10\n1,20\n2,40")
    with pytest.raises(InputError, match=r"(?s)index gives 3 x 1: 10, 20, 40.*decimal gives"):
        weights(path, 1, 3)
    with pytest.warns(UserWarning, match="key=index gives 2 x 2"):
        channel(saved(tmp_path, "0,125,170\n1,25,190"))


@pytest.mark.parametrize(
    ("text", "axes", "expected"),
    [
        ("cell,w\n1,1\n2,4", "cell", [[1, 1], [4, 4]]),
        ("user,cell,w\n1,1,1\n1,2,3\n2,1,2\n2,2,4", "user cell", [[1, 2], [3, 4]]),
        ("user,cell1,cell2\n1,1,3\n2,2,4", "user cell", [[1, 2], [3, 4]]),
    ],
)
def test_labelled_values_never_land_on_another_axis(tmp_path, text, axes, expected):
    path = saved(tmp_path, text)
    with pytest.raises(InputError, match=f"labelled by {axes.split()[0]}"):
        weights(path, 2, 2)
    assert weights(f"{path}::{axes}", 2, 2) == (expected, "")


def test_labels_that_agree_are_read_and_others_refused(tmp_path):
    expected = [[1, 2], [3, 4]], ""
    assert weights(saved(tmp_path, "user,w\n1,1\n2,2\n3,3\n4,4"), 2, 2) == expected
    assert weights(saved(tmp_path, "BS,w1,w2\n1,1,2\n2,3,4"), 2, 2) == expected
    path = saved(tmp_path, "user,antenna,h\n0,0,0.5\n0,1,2")
    with pytest.raises(InputError, match="labels say that antenna is axis 0"):
        channel(path)
    assert channel(path, axes="antenna") == [[0.5, 2]]
