"""Tables of power gains, which look just like real channels."""

import numpy as np
import pytest

from robustbf import InputError, rayleigh, read_channels

pytestmark = pytest.mark.filterwarnings("error")
GAINS = np.array([[0.4, 0.02], [0.03, 0.9]])


@pytest.fixture
def read(tmp_path):
    def saved_and_read(table, axes="user bs", **options):
        np.save(tmp_path / "g.npy", table)
        return read_channels(tmp_path / "g.npy", axes=axes, **options).squeeze()

    return saved_and_read


def test_every_kind_gives_the_same_channel(read):
    tables = {"amplitude": GAINS**0.5, "power": GAINS, "dB": 10 * np.log10(GAINS)}
    for values, table in tables.items():
        assert np.allclose(read(table, values=values), GAINS**0.5, rtol=1e-14, atol=0)


def test_only_what_looks_like_gains_is_doubted(read):
    for table, cure in ((GAINS, "power"), (GAINS + 0j, "power"), (np.log10(GAINS), "db")):
        with pytest.warns(UserWarning, match=f"read as amplitudes.*values={cure}"):
            assert np.array_equal(read(table), table)
    for table in (GAINS - 0.1, GAINS + 1j):
        assert np.array_equal(read(table), table)


def test_gains_that_may_mislead_are_doubted(read):
    with pytest.warns(UserWarning, match="no phases"):
        read(GAINS, "user antenna", values="power")
    with pytest.warns(UserWarning, match="path losses"):
        read(GAINS + 90, values="db")


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        (GAINS, "watts", "amplitude, power, db"),
        (GAINS * 1j, "db", "is complex"),
        (-GAINS, "power", "use values=db"),
        (GAINS * 1e9, "db", "no dB value"),
    ],
)
def test_what_cannot_be_gains_is_refused(read, table, values, message):
    with pytest.raises(InputError, match=message):
        read(table, values=values)


FADING = rayleigh(3, 2, 3, 3).reshape(3, 6, 2, 3)  # batch user bs antenna
LINKS = np.random.default_rng(0).uniform(0.1, 2, (3, 6, 2))


def with_gains(folder, gain, **options):
    np.savez(folder / "h.npz", fading=FADING, gain=gain)
    options = {"key": "fading", "gain_key": "gain"} | options
    return read_channels(folder / "h.npz", axes="batch user bs antenna", **options)


@pytest.mark.parametrize(
    ("gain", "options", "power"),
    [
        (LINKS, {}, LINKS),
        (LINKS[0], {}, LINKS[:1]),
        (LINKS[..., None] ** 0.5, {"gain_values": "amplitude"}, LINKS),
        (10 * np.log10(LINKS), {"gain_values": "dB"}, LINKS),
        (LINKS.T, {"gain_axes": "bs user batch"}, LINKS),
        (LINKS.reshape(3, 2, 3, 2), {"gain_axes": "batch cell user bs"}, LINKS),
        (LINKS[:1, :, 0], {"gain_axes": "user"}, LINKS[:1, :, :1]),
        (LINKS[0, :, 0], {"gain_axes": "user"}, LINKS[:1, :, :1]),
    ],
)
def test_gains_in_an_array_of_their_own(tmp_path, gain, options, power):
    expected = (FADING * power[..., None] ** 0.5).reshape(3, 2, 3, 2, 3)
    assert np.allclose(with_gains(tmp_path, gain, **options), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("gain", "options", "message"),
    [
        (LINKS.T, {}, r"each link .* \[batch user bs\].* gain_axes"),
        (LINKS[:, 0, 0], {}, "each link"),  # which could also be one for each antenna
        (LINKS[:2], {"gain_axes": "batch user bs"}, "the channels have"),
        (-LINKS, {}, "gain_values=db"),
        (LINKS, {"gain_key": "fading"}, "also what is read as the fading"),
        (LINKS, {"gain_key": None, "gain_values": "db"}, "needs gain_key"),
    ],
)
def test_gains_that_do_not_fit_are_refused(tmp_path, gain, options, message):
    with pytest.raises(InputError, match=message):
        with_gains(tmp_path, gain, **options)


def test_gains_that_are_named_for_decibels_get_a_warning(tmp_path):
    np.savez(tmp_path / "h.npz", H=FADING[0], gainOverNoisedB=LINKS[0])
    with pytest.warns(UserWarning, match="add gain_values=db"):
        read_channels(tmp_path / "h.npz", "H", "user bs antenna", gain_key="gainOverNoisedB")
