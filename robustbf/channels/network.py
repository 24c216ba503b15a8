"""What both textbook networks do once their users are placed: fading, pilots and estimates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from robustbf.base.refusals import InputError, check_number, check_room, check_size
from robustbf.channels.drop import Drop
from robustbf.channels.estimation import estimate
from robustbf.channels.scattering import series_length, toeplitz

CHUNK_ENTRIES = 2**19  # of the links that are estimated at once, unless one site has more
COPIES = 8  # of their covariances or channels, while they are
# The Python objects of a realization take the memory of so many entries.
PLACEMENT_ENTRIES, GENERATOR_ENTRIES = 256, 64
PLACEMENT, FADING = 0, 1  # each realization has a generator for each


class Placement(NamedTuple):
    """What stays fixed while the channels of U users at S sites fade."""

    sites: Tensor  # [S, 2]
    users: Tensor  # [U, 2]
    pilots: Tensor  # [U], each below U
    gain: Tensor  # [U, S]
    correlation: Tensor  # [U, S, N], first columns


class Channels(NamedTuple):
    h: Tensor  # [B, U, S, N]
    true_h: Tensor  # [B, U, S, N]
    error_shape: Tensor  # [B, U, S, N, N]


class Radio(NamedTuple):
    power: float  # in watts
    noise: float
    variance: float  # of the pilots' noise


def checked_radio(pilots: int, pilot_power: float, power: float, noise_dbm: float) -> Radio:
    check_number("pilots", pilots, int, 1, 1e9)
    check_number("pilot_power", pilot_power, float, 1e-30, 1e30)
    check_number("power", power, float, 0, strict=True)
    check_number("noise_dbm", noise_dbm, float, -300, 300)
    noise = 10 ** ((float(noise_dbm) - 30) / 10)
    return Radio(float(power), noise, noise / (pilots * pilot_power))


def check_batch(
    batch: int, links: tuple[int, ...], seed: int, fixed_positions: bool, max_entries: int
) -> None:
    """`links` is the shape of the channels of one realization, with a site's antennas last."""
    check_number("batch", batch, int, 1)
    check_number("seed", seed, int, 0)
    if max_entries != math.inf:
        check_number("max_entries", max_entries, float, 1)
    if not isinstance(fixed_positions, bool | np.bool_):
        raise InputError(f"fixed_positions must be True or False, found {fixed_positions!r}")
    shapes = (1 if fixed_positions else batch, *links, links[-1])
    check_size(f"the error_shape of batch={batch} with this system", shapes, max_entries)
    check_size(f"batch={batch} with this system", (batch, *links), max_entries)
    *cells_and_users, sites, antennas = map(int, links)
    users, draws = math.prod(cells_and_users), int(batch) if fixed_positions else 1
    estimating = COPIES * users * antennas * max(antennas, draws)
    what = f"estimating the channels of {users:,} user(s) at {antennas:,} antenna(s)"
    check_room(what + f" with batch={batch}" * (draws > antennas), estimating, max_entries)
    placing = 2 * users * sites * series_length(antennas)
    check_room(f"placing {users:,} user(s) around {sites:,} site(s)", placing, max_entries)
    each = GENERATOR_ENTRIES if fixed_positions else PLACEMENT_ENTRIES
    check_room(f"drawing batch={batch}", int(batch) * each, max_entries)


def draw(
    place: Callable[[np.random.Generator], Placement],
    batch: int,
    seed: int,
    fixed_positions: bool,
    cells: int,
    area: tuple[float, float],
    radio: Radio,
) -> Drop:
    """A batch of placements by `place`, and their channels, as `[B, M, K, S, ...]` for S sites."""
    count, draws = (1, batch) if fixed_positions else (batch, 1)
    placements = [place(_generator(seed, index, PLACEMENT)) for index in range(count)]
    links = placements[0].correlation.shape
    h, true_h = (torch.empty(batch, *links, dtype=torch.complex128, device="cpu") for _ in range(2))
    error_shape = torch.empty(count, *links, links[-1], dtype=torch.complex128, device="cpu")
    for index, placement in enumerate(placements):
        rows = slice(index, index + draws)
        part = Channels(h[rows], true_h[rows], error_shape[index : index + 1])
        generators = [_generator(seed, row, FADING) for row in range(batch)[rows]]
        _fade(placement, radio.variance, generators, part)
    stacked = [*map(torch.stack, zip(*placements, strict=True)), error_shape]
    sites, users, pilots, gain, _, error_shape = (x.expand(batch, *x.shape[1:]) for x in stacked)
    h, true_h, error_shape, users, pilots, gain = (
        x.unflatten(1, (cells, -1)) for x in (h, true_h, error_shape, users, pilots, gain)
    )
    return Drop(h, true_h, error_shape, radio.power, radio.noise, sites, users, area, pilots, gain)


def _generator(seed: int, realization: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realization, purpose)))


def _fade(
    placement: Placement, variance: float, generators: list[np.random.Generator], out: Channels
) -> None:
    """Fill `out` with one draw of the channels for each generator."""
    draws, users, sites, antennas = out.h.shape
    # To save memory, the results overwrite the random numbers that they come from.
    fading, noise = out.true_h, out.h[:, : int(placement.pilots.max()) + 1]
    for row, generator in enumerate(generators):
        for white in (fading[row], noise[row]):
            generator.standard_normal(out=torch.view_as_real(white).numpy())
            white /= math.sqrt(2)
    step = max(1, CHUNK_ENTRIES // (users * antennas * max(antennas, draws)))
    for first in range(0, sites, step):
        some = slice(first, first + step)
        covariance = toeplitz(placement.gain[:, some, None] * placement.correlation[:, some])
        whites = (x[:, :, some].movedim(0, 2) for x in (fading, noise))
        h, true_h, error_shape = estimate(covariance, placement.pilots, variance, *whites)
        out.h[:, :, some] = h.movedim(2, 0)
        out.true_h[:, :, some] = true_h.movedim(2, 0)
        out.error_shape[0, :, some] = error_shape
