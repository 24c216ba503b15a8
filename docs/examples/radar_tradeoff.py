"""Trade the guaranteed sum-rate against the power that one BS sends toward a radar target."""

import math

import torch
from torch import Tensor

import robustbf

USERS, ANTENNAS, POWER, EPS, ANGLE = 3, 8, 10.0, 0.1, math.radians(30)

h = robustbf.rayleigh(batch=8, cells=1, users=USERS, antennas=ANTENNAS)
# The channel of a half-wavelength array toward the target.
steering = torch.exp(1j * math.pi * math.sin(ANGLE) * torch.arange(ANTENNAS, dtype=torch.float64))


def radar_gain(v: Tensor) -> Tensor:
    """The power toward the target, as a share of the most that the budget can send there."""
    return (v @ steering).abs().square().sum((1, 2)) / (ANTENNAS * POWER)


def design(price: float) -> robustbf.Solution:
    """`price` is the sum-rate, in bit/s/Hz, that the whole radar gain is worth."""

    def utility(rates: Tensor, v: Tensor, problem: robustbf.Problem) -> Tensor:
        return rates.sum((1, 2)) + price * radar_gain(v)

    return robustbf.solve(robustbf.Problem(h, EPS, POWER, objective=utility), "ascent")


rates, gains = [], []
for price in (0, 5, 15, 100):
    solution = design(price)
    rates.append(solution.wsr.mean().item())
    gains.append(radar_gain(solution.v).mean().item())
    print(f"price {price:3}: guaranteed {rates[-1]:5.2f} bit/s/Hz, radar gain {gains[-1]:.0%}")
