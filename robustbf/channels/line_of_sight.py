"""Users in the line of sight of a half-wavelength array."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.base.checks import as_tensor, require
from robustbf.base.refusals import MAX_ENTRIES, InputError, check_number
from robustbf.channels.rayleigh import channel_shape
from robustbf.problem.angles import steering

SECTOR = 60  # degrees to either side of broadside


def line_of_sight(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    seed: int = 0,
    max_entries: int = MAX_ENTRIES,
    *,
    receive_antennas: int | None = None,
    user_deg: Any = None,
    gain_db: float = 0,
) -> NDArray[np.complex128]:
    """`[B, M, K, M, N]` channels with `gain_db` at each antenna. A larger batch extends a smaller.

    Each link has a uniform angle in the sector, unless `user_deg` gives those of one cell's users.
    """
    if receive_antennas is not None:
        raise InputError("channel=line_of_sight does not support several receive antennas")
    check_number("channel.gain_db", gain_db, float, -300, 300)
    links = channel_shape(batch, cells, users, antennas, max_entries)[:-1]
    degrees = np.random.default_rng(seed).uniform(-SECTOR, SECTOR, links)
    if user_deg is not None:
        given = as_tensor("channel.user_deg", user_deg, torch.float64).flatten()
        if cells > 1 or len(given) != users:
            raise InputError(
                f"channel.user_deg={user_deg} needs one cell with a user for each angle, as in "
                f"system=m1k{len(given)}n{antennas}"
            )
        require("channel.user_deg", given, given.abs() <= 90, "from -90 to 90")
        degrees[:] = given.numpy()[:, None]
    return steering(degrees, antennas).numpy() * (antennas * 10 ** (gain_db / 10)) ** 0.5
