"""Channels far from unit-variance Rayleigh fading. Each gives arguments of `Problem`."""

import numpy as np
from helpers import gaussian


def relative(h, share):
    return share * np.linalg.norm(h, axis=-1)


def path_loss(rng, batch, cells, users, antennas, span_db):
    """Own links over `span_db`, and other cells' links up to 30 dB below them."""
    below = rng.uniform(0, 30, (batch, cells, users, cells)) * (1 - np.eye(cells)[:, None])
    decibels = rng.uniform(0, span_db, (batch, cells, users, 1)) - below
    return gaussian(rng, batch, cells, users, cells, antennas) * 10 ** (decibels[..., None] / 20)


def receivers(rng, *shape):
    """Row channels of protected receivers, and their matrices q."""
    g = gaussian(rng, *shape)
    return g, g.conj()[..., :, None] * g[..., None, :]


def line_of_sight(rng, batch):
    angle = rng.uniform(-1, 1, (batch, 1, 6, 1, 1))
    h = 10 ** rng.uniform(-1, 0, angle.shape) * np.exp(1j * np.pi * np.sin(angle) * np.arange(6))
    return {"h": h, "eps": relative(h, 0.02), "power": 1e5}


def unequal_budgets(rng, batch):
    return {"h": gaussian(rng, batch, 2, 3, 2, 4), "eps": 0.1, "power": [1e4, 10]}


def overloaded(rng, batch):
    """More users than antennas, gains over 60 dB, and budgets over 40 dB."""
    h = path_loss(rng, batch, 3, 4, 3, 60)
    return {"h": h, "eps": relative(h, 0.05), "power": 10 ** rng.uniform(-1, 3, (batch, 3))}


def near_twins(rng, batch):
    h = path_loss(rng, batch, 1, 4, 6, 20)
    h[:, :, 1] = h[:, :, 0] * (1 + 0.01 * gaussian(rng, batch, 1, 1, 6))
    weights = 10 ** rng.uniform(-0.5, 0.5, (batch, 1, 4))
    return {"h": h, "eps": relative(h, 0.003), "power": 1e5, "weights": weights}


def protected_receivers(rng, batch):
    """Two at each BS, up to 110 dB down."""
    h = path_loss(rng, batch, 2, 2, 6, 30)
    limits = receivers(rng, batch, 2, 2, 6)[1], 10 ** rng.uniform(-8, 0, (batch, 2, 2))
    return {"h": h, "eps": relative(h, 0.05), "power": 100, "limits": limits}


def exact_at_80_db(rng, batch):
    return {"h": path_loss(rng, batch, 3, 2, 6, 20), "power": 10 ** rng.uniform(4, 8, (batch, 3))}


def long_ellipsoid(rng, batch):
    """An error can cancel all of a channel along one axis, and little across it."""
    axis = gaussian(rng, batch, 1, 3, 1, 1, 4)
    axis /= np.linalg.norm(axis, axis=-1, keepdims=True)
    shape = axis.conj().swapaxes(-1, -2) * axis + 0.02 * np.eye(4)
    return {"h": gaussian(rng, batch, 1, 3, 1, 4), "eps": 3.5, "power": 50, "error_shape": shape}


TIGHT = line_of_sight, unequal_budgets, overloaded, near_twins, protected_receivers, exact_at_80_db
