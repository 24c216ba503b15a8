"""The running example of Demir, Björnson and Sanguinetti's book on cell-free networks.

That is Foundations of User-Centric Cell-Free Massive MIMO (2021).
"""

import math
from dataclasses import replace

import numpy as np
import torch

from robustbf.base.refusals import MAX_ENTRIES, check_number, check_room, check_work
from robustbf.channels.drop import Drop
from robustbf.channels.network import Placement, check_batch, checked_radio, draw
from robustbf.channels.propagation import Array, check_propagation, path_gain_db, wrapped_offsets
from robustbf.channels.scattering import local_scattering

BY_PILOTS = "pilots"  # as a `cluster`
SPACING = 100.0  # metres: the book has one access point for each square of this side
SHADOWING_COPIES = 6  # of the users' correlation matrix, while its root is taken
PRODUCTS_PER_STEP = 256  # that take as long there as one random entry


def cell_free(
    batch: int,
    access_points: int,
    users: int,
    antennas: int,
    seed: int = 0,
    *,
    cluster: int | str | None = None,
    side: float | None = None,
    height: float = 10.0,
    gain_at_1m_db: float = -30.5,
    path_loss_exponent: float = 3.67,
    shadowing_db: float = 4.0,
    shadowing_distance: float = 9.0,
    angular_spread_deg: float = 15.0,
    pilots: int = 10,
    pilot_power: float = 0.1,
    power: float = 0.2,
    noise_dbm: float = -94.0,
    fixed_positions: bool = False,
    max_entries: int = MAX_ENTRIES,
) -> Drop:
    """Access points with `antennas` each, and users, at random on a square that wraps around.

    The book has 100 access points, 40 users and 4 antennas. A larger batch extends a smaller one.

    Args:
        cluster: how many access points serve a user: those with the highest gain. By default all.
            With "pilots", as in the book, each access point serves its strongest user on each
            pilot, and each user has its strongest access point.
        side: of the square, in metres. By default `100 * sqrt(access_points)`, the book's density.
        height: of the access points above the users, in metres.
        gain_at_1m_db, path_loss_exponent: the gain in dB at d metres is
            `gain_at_1m_db - 10 * path_loss_exponent * log10(d)`, plus shadowing.
        shadowing_db: its standard deviation.
        shadowing_distance: at one access point, the shadowing of two users d metres apart has
            the correlation `2^(-d / shadowing_distance)`.
        angular_spread_deg: the standard deviation of the paths' angles around a user's direction,
            in azimuth and in elevation.
        pilots: their number and length. The first users get one each, and each further user takes
            the one with the least contamination at its strongest access point.
        pilot_power: of each user, in watts.
        power: the budget of each access point, in watts.
        noise_dbm: the noise power, at the access points and at the users.
        fixed_positions: keep the first positions and shadowing, so that only the fading changes.
        max_entries: the most entries that `error_shape` or `h` may have.
    """
    for name, size in (("access_points", access_points), ("users", users), ("antennas", antennas)):
        check_number(name, size, int, 1)
    check_batch(batch, (users, access_points, antennas), seed, fixed_positions, max_entries)
    pairs, drops = int(users) ** 2, 1 if fixed_positions else int(batch)
    check_room(f"the shadowing of users={users}", SHADOWING_COPIES * pairs, max_entries)
    roots = drops * pairs * int(users) // PRODUCTS_PER_STEP
    check_work(f"the shadowing of users={users} in batch={batch}", roots, max_entries)
    cluster = access_points if cluster is None else cluster
    count = 1 if (by_pilots := isinstance(cluster, str) and cluster == BY_PILOTS) else cluster
    check_number(f"cluster with access_points={access_points}", count, int, 1, access_points)
    side = SPACING * math.sqrt(access_points) if side is None else side
    check_propagation(side, gain_at_1m_db, path_loss_exponent, shadowing_db, angular_spread_deg)
    check_number("height", height, float, 0, 1e7)
    check_number("shadowing_distance", shadowing_distance, float, 0, strict=True)
    radio = checked_radio(pilots, pilot_power, power, noise_dbm)
    area = (float(side), float(side))

    def place(generator: np.random.Generator) -> Placement:
        sites, positions = (generator.uniform(0, side, (n, 2)) for n in (access_points, users))
        x, y = np.moveaxis(wrapped_offsets(positions, sites, area), -1, 0)
        ground = np.hypot(x, y)
        gain_db = path_gain_db(np.hypot(ground, height), gain_at_1m_db, path_loss_exponent)
        root = _shadowing_root(positions, area, shadowing_distance)
        gain = 10 ** ((gain_db + shadowing_db * root @ generator.standard_normal(x.shape)) / 10)
        azimuth, elevation = map(torch.from_numpy, (np.arctan2(y, x), np.arctan2(height, ground)))
        spread = math.radians(angular_spread_deg)
        correlation = local_scattering(azimuth, spread, antennas, elevation)
        assigned = _assign_pilots(gain, pilots)
        placed = map(torch.from_numpy, (sites, positions, assigned, gain))
        return Placement._make([*placed, correlation])

    drop = draw(place, batch, seed, fixed_positions, 1, area, radio)
    strongest = drop.gain.topk(int(count)).indices
    serving = torch.zeros_like(drop.gain, dtype=torch.bool).scatter_(-1, strongest, True)
    if by_pilots:
        pilot = drop.pilots[..., None].expand_as(drop.gain)
        best = torch.zeros_like(drop.gain).scatter_reduce(2, pilot, drop.gain, "amax")
        serving |= drop.gain == best.gather(2, pilot)
    return replace(  # the sites become the blocks of one BS
        drop,
        h=drop.h.flatten(3).unsqueeze(3),
        true_h=drop.true_h.flatten(3).unsqueeze(3),
        error_shape=drop.error_shape.unsqueeze(3),
        gain=drop.gain.unsqueeze(3),
        serving=serving,
        access_points=int(access_points),
    )


def _shadowing_root(positions: Array, area: tuple[float, float], distance: float) -> Array:
    """The symmetric root of the correlation between the users' shadowing."""
    apart = np.linalg.norm(wrapped_offsets(positions, positions, area), axis=-1)
    values, vectors = np.linalg.eigh(2 ** (-apart / distance))
    # On a small wrapped area some values are negative. Drop them, and restore the variance of 1.
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    return root / np.linalg.norm(root, axis=-1, keepdims=True)


def _assign_pilots(gain: Array, pilots: int) -> np.ndarray:
    """`[users]` indices, from the `[users, access points]` gains."""
    assigned = np.arange(len(gain))
    contamination = gain[:pilots].copy()  # of each pilot at each access point
    for user in range(pilots, len(gain)):
        assigned[user] = contamination[:, gain[user].argmax()].argmin()
        contamination[assigned[user]] += gain[user]
    return assigned
