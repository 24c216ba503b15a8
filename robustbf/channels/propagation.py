"""Distances on an area that wraps around, and the gain at a distance."""

import numpy as np
from numpy.typing import NDArray

from robustbf.base.refusals import check_number

Array = NDArray[np.float64]


def wrapped_offsets(points: Array, origins: Array, area: tuple[float, float]) -> Array:
    """`[points, origins]`: the shortest way from each origin to each point, as x and y."""
    offsets = points[:, None] - origins
    return offsets - np.round(offsets / area) * area


def path_gain_db(distance: Array, gain_at_1m_db: float, exponent: float) -> Array:
    return gain_at_1m_db - 10 * exponent * np.log10(distance)


def check_propagation(
    side: float, gain_at_1m_db: float, exponent: float, shadowing_db: float, spread_deg: float
) -> None:
    """The ranges hold every real network, and keep the gains far from overflow."""
    check_number("side", side, float, 1, 1e7)
    check_number("gain_at_1m_db", gain_at_1m_db, float, -300, 300)
    check_number("path_loss_exponent", exponent, float, 0, 10)
    check_number("shadowing_db", shadowing_db, float, 0, 100)
    check_number("angular_spread_deg", spread_deg, float, 0, 360)
