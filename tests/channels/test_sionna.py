import random

import numpy as np
import pytest
import torch

from robustbf import InputError
from robustbf.channels.sionna import sionna_channels


def test_a_seed_gives_its_channels_whatever_the_callers_settings_and_leaves_them(monkeypatch):
    from sionna.phy import config

    def state():
        generators = torch.get_rng_state(), config.torch_rng("cpu").get_state()
        numpy_state = np.random.get_state()[1].tolist()
        return [x.tolist() for x in generators], numpy_state, random.getstate(), config.seed

    monkeypatch.setattr(config, "precision", "double")
    before = state()
    h = sionna_channels(1, 1, 1, 2).ravel()
    assert state() == before and config.precision == "double"
    released = [6.15430599e-06 + 7.23594894e-06j, 8.39522454e-06 + 7.77353307e-07j]
    assert np.allclose(h, released, rtol=1e-3, atol=0)


@pytest.mark.parametrize(
    ("users", "antennas", "cause"), [(10_000, 1, "users=10000.*correlation"), (9, 10**5, "rays")]
)
def test_a_drop_that_would_not_fit_in_memory_is_refused(users, antennas, cause):
    with pytest.raises(InputError, match=cause):
        sionna_channels(1, 1, users, antennas)
