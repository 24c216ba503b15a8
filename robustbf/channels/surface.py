"""BSs, reflecting surfaces and users in the plane, with path loss and Rician fading.

The path losses and the distance are those in the code of Guo, Liang, Chen and Larsson (2020).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.class_paths import publish
from robustbf.base.defaults import WORST_CASE
from robustbf.base.refusals import MAX_ENTRIES, InputError, check_number, check_size
from robustbf.channels.propagation import path_gain_db
from robustbf.problem import Problem

IN_SIGHT, OUT_OF_SIGHT = (-35.6, 2.2), (-32.6, 3.67)  # the gain at 1 m in dB, and the exponent


@publish
@dataclass(frozen=True, eq=False)
class SurfaceDrop:
    """B random placements of the users, with their channels in amplitude units.

    Attributes:
        h: `[B, M, K, M, N]` direct channels.
        to_surface: `[B, M, E, N]`, from each BS to the elements of all surfaces in turn.
        from_surface: `[B, M, K, E]`, from those to each user.
        power: the budget of each BS, in watts.
        noise: the noise power, in watts.
        sites, surfaces, users: `[M, 2]`, `[S, 2]` and `[B, M, K, 2]` positions, in metres.
    """

    h: Tensor
    to_surface: Tensor
    from_surface: Tensor
    power: float
    noise: float
    sites: Tensor
    surfaces: Tensor
    users: Tensor

    @property
    def cascaded(self) -> Tensor:
        """`[B, M, K, M, E, N]`."""
        return self.from_surface[:, :, :, None, :, None] * self.to_surface[:, None, None]

    def problem(self, error: float = 0.0, **more: Any) -> Problem:
        """The problem in which each link's two errors are at most the share `error` of its norms.

        With `rate="outage"` or `"mean"`, that is their root mean square. `more` holds further
        arguments of `Problem`, and overrides those of the drop.
        """
        check_number("error", error, float, 0)
        own: dict[str, Any] = {"h": self.h, "cascaded": self.cascaded}
        links = [x.flatten(4) for x in own.values()]
        names, sizes = ("eps", "cascaded_eps"), [error * x.norm(dim=-1) for x in links]
        if more.get("rate", WORST_CASE) != WORST_CASE:
            names = "error_variance", "cascaded_variance"
            sizes = [size.square() / x.shape[-1] for size, x in zip(sizes, links, strict=True)]
        own |= dict(zip(names, sizes, strict=True), power=self.power, noise=self.noise)
        return Problem(**own | more)


def surface(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    elements: int,
    seed: int = 0,
    *,
    surfaces: int = 1,
    distance: float = 200.0,
    surface_distance: float = 30.0,
    radius: float = 10.0,
    rician_factor: float = 10.0,
    blocked: bool = False,
    power: float = 0.1,
    noise_dbm: float = -117.0,
    max_entries: int = MAX_ENTRIES,
) -> SurfaceDrop:
    """Users in a disc, with surfaces on a circle around it, and BSs on a wider one.

    Each BS and surface is a line at half a wavelength that faces the disc. The links to and from a
    surface are in sight, and the direct ones are not. A larger batch extends a smaller one, and the
    users and their direct channels do not depend on the `elements`.

    Args:
        elements: of all surfaces together, which share them equally.
        distance, surface_distance: from the centre of the disc to each BS and surface, in metres.
        radius: of the disc, in metres.
        rician_factor: the power in the line of sight over the rest, linear. 0 is Rayleigh fading.
        blocked: there is no direct path.
        power: the budget of each BS, in watts.
        max_entries: the most entries that `cascaded` may have.
    """
    sizes = {"batch": batch, "cells": cells, "users": users, "antennas": antennas}
    for name, size in (sizes | {"elements": elements, "surfaces": surfaces}).items():
        check_number(name, size, int, 1)
    check_number("seed", seed, int, 0)
    check_number("radius", radius, float, 0, 1e7)
    check_number("surface_distance, past the radius,", surface_distance, float, radius + 1, 1e7)
    check_number("distance, past the surfaces,", distance, float, surface_distance + 1, 1e7)
    check_number("rician_factor", rician_factor, float, 0, 1e30)
    check_number("power", power, float, 0, strict=True)
    check_number("noise_dbm", noise_dbm, float, -300, 300)
    if not isinstance(blocked, bool | np.bool_):
        raise InputError(f"blocked must be true or false, found {blocked!r}")
    if elements % surfaces:
        raise InputError(f"surfaces={surfaces} must divide the {elements} elements of them all")
    shape = batch, cells, users, cells, elements, antennas
    check_size(f"the cascaded channel of batch={batch} with this system", shape, max_entries)

    # Positions are complex numbers, with the centre of the disc at 0.
    sites = -distance * np.exp(2j * np.pi * np.arange(cells) / cells)
    walls = -1j * surface_distance * np.exp(2j * np.pi * np.arange(surfaces) / surfaces)
    each, draws = elements // surfaces, []
    there = _towards(walls, sites[:, None], each)[..., None]
    there = there * _towards(sites[:, None], walls, antennas)[:, :, None]  # [M, S, each, N]
    there_gain = _amplitude(sites[:, None] - walls, IN_SIGHT)[..., None, None]
    for row in range(batch):
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(row,)))
        size, turn = random.random((2, cells, users, 1))
        places = radius * np.sqrt(size) * np.exp(2j * np.pi * turn)
        h = _rician(random, np.zeros((cells, users, cells, antennas)), 0) * (not blocked)
        h *= _amplitude(places - sites, OUT_OF_SIGHT)[..., None]
        back = _rician(random, _towards(walls, places, each), rician_factor)
        back *= _amplitude(places - walls, IN_SIGHT)[..., None]
        draws.append((h, there_gain * _rician(random, there, rician_factor), back, places[..., 0]))
    direct, to, away, spots = (torch.from_numpy(np.stack(x)) for x in zip(*draws, strict=True))
    positions = map(torch.view_as_real, (torch.from_numpy(sites), torch.from_numpy(walls), spots))
    noise = 10 ** ((float(noise_dbm) - 30) / 10)
    return SurfaceDrop(direct, to.flatten(2, 3), away.flatten(3), float(power), noise, *positions)


def _amplitude(way: NDArray, law: tuple[float, float]) -> NDArray:
    return 10 ** (path_gain_db(abs(way), *law) / 20)


def _towards(array: NDArray, target: NDArray, count: int) -> NDArray:
    """`[..., count]`: the response of a line at the position `array`, which faces 0."""
    sine = np.sin(np.angle((target - array) / -array))
    return np.exp(1j * np.pi * sine[..., None] * np.arange(count))


def _rician(random: np.random.Generator, sight: NDArray, factor: float) -> NDArray:
    scattered = random.standard_normal((*sight.shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)
    return (math.sqrt(factor) * sight + scattered) / math.sqrt(1 + factor)
