"""The running example of Björnson, Hoydis and Sanguinetti, Massive MIMO Networks (2017)."""

import math

import numpy as np
import torch

from robustbf.base.refusals import MAX_ENTRIES, InputError, check_number
from robustbf.channels.drop import Drop
from robustbf.channels.network import Placement, check_batch, checked_radio, draw
from robustbf.channels.propagation import Array, check_propagation, path_gain_db, wrapped_offsets
from robustbf.channels.scattering import local_scattering

POWER_PER_USER = 0.1  # watts
LONGEST_GRID = 3  # columns per row. In a thinner strip, a cell lacks most of its interferers


def cellular(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    seed: int = 0,
    *,
    side: float = 250.0,
    rows: int | None = None,
    min_distance: float = 35.0,
    gain_at_1m_db: float = -35.3,
    path_loss_exponent: float = 3.76,
    shadowing_db: float = 10.0,
    angular_spread_deg: float = 10.0,
    pilots: int | None = None,
    pilot_power: float = 0.1,
    power: float | None = None,
    noise_dbm: float = -94.0,
    fixed_positions: bool = False,
    max_entries: int = MAX_ENTRIES,
) -> Drop:
    """Square cells on a grid that wraps around, each with a BS at its centre.

    The book has 16 cells, 10 users in each and 100 antennas. A larger batch extends a smaller one.

    Args:
        side: of one cell, in metres.
        rows: of the grid. By default it is as near to a square as `cells` allows.
        min_distance: from a user to its BS, in metres.
        gain_at_1m_db, path_loss_exponent: the gain in dB at d metres is
            `gain_at_1m_db - 10 * path_loss_exponent * log10(d)`, plus shadowing.
        shadowing_db: its standard deviation. A user's shadowing is drawn again until its own BS
            is the strongest.
        angular_spread_deg: the standard deviation of the paths' angles around a user's direction.
        pilots: their number and length, by default `users`. User k of cell m sends the pilot
            `(m * users + k) % pilots`.
        pilot_power: of each user, in watts.
        power: the budget of each BS in watts, by default 0.1 for each of its users.
        noise_dbm: the noise power, at the BSs and at the users.
        fixed_positions: keep the first positions and shadowing, so that only the fading changes.
        max_entries: the most entries that `error_shape` or `h` may have.
    """
    for name, size in (("cells", cells), ("users", users), ("antennas", antennas)):
        check_number(name, size, int, 1)
    check_batch(batch, (cells, users, cells, antennas), seed, fixed_positions, max_entries)
    check_propagation(side, gain_at_1m_db, path_loss_exponent, shadowing_db, angular_spread_deg)
    check_number(f"min_distance in a cell of side={side}", min_distance, float, 0, side / 2)
    pilots = users if pilots is None else pilots
    power = POWER_PER_USER * users if power is None else power
    radio = checked_radio(pilots, pilot_power, power, noise_dbm)
    rows, columns = _grid(cells, rows)

    area = (float(columns * side), float(rows * side))
    row, column = np.divmod(np.arange(cells), columns)
    sites = (np.stack([column, row], -1) + 0.5) * side
    home = np.arange(cells).repeat(users)
    assigned = np.arange(cells * users) % pilots

    def place(generator: np.random.Generator) -> Placement:
        positions = sites[home] + _around_bs(generator, len(home), side, min_distance)
        x, y = np.moveaxis(wrapped_offsets(positions, sites, area), -1, 0)
        gain_db = path_gain_db(np.hypot(x, y), gain_at_1m_db, path_loss_exponent)
        gain = 10 ** (_shadowed(generator, gain_db, home, shadowing_db) / 10)
        azimuth = torch.from_numpy(np.arctan2(y, x))
        correlation = local_scattering(azimuth, math.radians(angular_spread_deg), antennas)
        placed = map(torch.from_numpy, (sites, positions, assigned, gain))
        return Placement._make([*placed, correlation])

    return draw(place, batch, seed, fixed_positions, cells, area, radio)


def _grid(cells: int, rows: int | None) -> tuple[int, int]:
    """The numbers of rows and columns."""
    if rows is None:
        rows = max(n for n in range(1, math.isqrt(cells) + 1) if cells % n == 0)
        if cells // rows > LONGEST_GRID * rows:
            raise InputError(
                f"cells={cells} fills no grid nearer to a square than {rows} x {cells // rows}. "
                f"Take a number such as 4, 6, 9, 12 or 16, or ask for that strip with rows={rows}"
            )
    check_number("rows", rows, int, 1)
    if cells % rows:
        raise InputError(f"rows must divide cells={cells}, found {rows}")
    return rows, cells // rows


def _around_bs(generator: np.random.Generator, count: int, side: float, least: float) -> Array:
    """`[count, 2]` points, uniform in a square around 0 but for a disc of radius `least`."""
    points = np.empty((count, 2))
    todo = np.arange(count)
    while len(todo):
        points[todo] = generator.uniform(-side / 2, side / 2, (len(todo), 2))
        todo = todo[np.linalg.norm(points[todo], axis=-1) < least]
    return points


def _shadowed(
    generator: np.random.Generator, gain_db: Array, home: np.ndarray, shadowing_db: float
) -> Array:
    """`[users, BSs]` gains with shadowing, in which each user's `home` BS is the strongest."""
    shadowed = gain_db.copy()
    todo = np.arange(len(home))
    while shadowing_db and len(todo):
        shadowed[todo] = generator.normal(gain_db[todo], shadowing_db)
        todo = todo[shadowed[todo, home[todo]] < shadowed[todo].max(-1)]
    return shadowed
