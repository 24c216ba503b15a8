"""Movable antennas: their positions are chosen together with the beams.

Run this file, or `robustbf channel=docs/examples/movable_antennas.py:scenario snr_db=20`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

import robustbf

USERS, ANTENNAS, PATHS = 3, 4, 5
GAP = 0.5  # wavelengths between the stretches of two antennas


def channel(positions: Tensor, gains: Tensor, sines: Tensor) -> Tensor:
    """`[B, 1, K, 1, N]`, from the `positions [B, N]` and each user's paths `[B, K, P]`."""
    phases = 2 * torch.pi * sines[..., None] * positions[:, None, None]
    return (gains[..., None] * (1j * phases).exp()).sum(2)[:, None, :, None]


def scenario(batch: int, seed: int, room: float = 1.5) -> dict[str, Any]:
    """Arguments of `Problem`. Each antenna has `room` wavelengths, and begins in their middle."""
    random, low = np.random.default_rng(seed), (room + GAP) * np.arange(ANTENNAS)
    real, imaginary = random.normal(0, (2 * PATHS) ** -0.5, (2, batch, USERS, PATHS))
    data = {"gains": real + 1j * imaginary, "sines": random.uniform(-1, 1, (batch, USERS, PATHS))}
    middle = np.tile(low + room / 2, (batch, 1))
    return {"h": channel, "variables": middle, "bounds": (low, low + room), "data": data}


if __name__ == "__main__":
    problem = robustbf.Problem(**scenario(8, 0), eps=0.1, power=100.0)
    fixed = robustbf.solve(problem.at(problem.first_variables()), "ascent")
    moved = robustbf.solve(problem, "ascent")
    print(f"worst-case WSR: {fixed.wsr.mean():.2f} fixed, {moved.wsr.mean():.2f} moved (bit/s/Hz)")
    print("positions in the first realization:", np.asarray(moved.variables)[0].round(2))
