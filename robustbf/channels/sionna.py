"""3GPP TR 38.901 urban channels with path loss and shadowing, drawn by Sionna."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from robustbf.base.refusals import MAX_ENTRIES, InputError, check_number, import_extra
from robustbf.channels.rayleigh import channel_shape

# Sectors of a 7-site grid: three of different sites that face one another, then the rest.
SECTORS = [0, 8, 10, *(sector for sector in range(21) if sector not in (0, 8, 10))]
MODELS = {"umi": "UMi", "uma": "UMa"}
# Sionna's defaults may change, and a seed must go on giving the same channels.
SPECIFICATION = "19.2"
ARITHMETIC = {"precision": "single", "device": "cpu"}
LARGE_SCALE_PARAMETERS, RAYS = 7, 24 * 20  # of one link


def _check_drop(shape: tuple[int, ...], max_entries: int) -> None:
    """One drop takes far more memory in Sionna than its channels do."""
    _, cells, users, *_ = shape
    largest = {
        "the correlation between all users": cells * LARGE_SCALE_PARAMETERS * (cells * users) ** 2,
        "the rays of all antennas": RAYS * math.prod(shape[1:]),
    }
    limit = max(max_entries, MAX_ENTRIES)
    for what, numbers in largest.items():
        if (entries := numbers // 2) > limit:  # they are in single precision
            raise InputError(
                f"channel=sionna with system.cells={cells}, system.users={users} and "
                f"system.antennas={shape[-1]} needs {entries:,} entries for {what} in one drop, "
                f"past the limit of {limit:,}. Take a smaller system, or raise max_entries"
            )


@contextlib.contextmanager
def _borrowed_sionna() -> Iterator[tuple[Any, Any]]:
    """`sionna.phy` and `sionna.sys`. The caller's generators, and Sionna's own, are put back.

    Sionna has only a global seed. Setting it, or importing Sionna, reseeds torch's generators too.
    """
    with torch.random.fork_rng(range(torch.cuda.device_count()), device_type="cuda"):
        phy = import_extra("sionna.phy", "sionna", "channel=sionna")
        system = import_extra("sionna.sys", "sionna", "channel=sionna")
        earlier = dict(vars(phy.config))
        try:
            yield phy, system
        finally:
            vars(phy.config).update(earlier)


def sionna_channels(
    batch: int,
    cells: int,
    users: int,
    antennas: int,
    seed: int = 0,
    scenario: str = "umi",
    carrier_ghz: float = 3.5,
    max_entries: int = MAX_ENTRIES,
    receive_antennas: int | None = None,
) -> NDArray[np.complex128]:
    """`[B, M, K, M, N]` channels of one subcarrier, with new user positions in each realization.

    A cell is a sector with a horizontal, vertically polarised array, and so is a user with
    `receive_antennas`, which add their axis before the last. A larger batch extends a
    smaller one.
    """
    shape = channel_shape(batch, cells, users, antennas, max_entries, receive_antennas)
    check_number("system.cells with channel=sionna", cells, int, 1, len(SECTORS))
    check_number("seed", seed, int, 0)
    check_number("channel.carrier_ghz", carrier_ghz, float, 0.5, 100)
    if not isinstance(scenario, str) or scenario not in MODELS:
        raise InputError(f"channel.scenario must be 'umi' or 'uma', found {scenario!r}")
    _check_drop(shape, max_entries)
    h = np.empty(shape, np.complex128)
    with _borrowed_sionna() as (phy, system):
        for index, drop in enumerate(h):
            phy.config.seed = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
            model = _model(phy, scenario, carrier_ghz * 1e9, antennas, receive_antennas or 1)
            _place_users(system, model, scenario, cells, users)
            # At the carrier itself the response is the sum of the paths, with y = h x.
            paths, _ = model(1, 1.0)  # [1, rx, rx antenna, tx, tx antenna, path, time]
            drop[...] = paths.sum((-2, -1)).transpose(2, 3).reshape(drop.shape).numpy()
    return h


def _model(phy: Any, scenario: str, carrier: float, antennas: int, receive_antennas: int) -> Any:
    tr38901 = phy.channel.tr38901
    user, bs = (
        tr38901.PanelArray(1, columns, "single", "V", pattern, carrier, **ARITHMETIC)
        for columns, pattern in ((receive_antennas, "omni"), (antennas, "38.901"))
    )
    model = getattr(tr38901, MODELS[scenario])
    return model(carrier, "low", user, bs, "downlink", spec_version=SPECIFICATION, **ARITHMETIC)


def _place_users(system: Any, model: Any, scenario: str, cells: int, users: int) -> None:
    sectors = torch.tensor(SECTORS[:cells])
    served = (sectors[:, None] * users + torch.arange(users)).flatten()
    ut, bs, ut_angles, bs_angles, speeds, indoors, _, mirrored = system.gen_hexgrid_topology(
        1, 1, users, scenario, **ARITHMETIC
    )
    model.set_topology(
        ut[:, served],
        bs[:, sectors],
        ut_angles[:, served],
        bs_angles[:, sectors],
        speeds[:, served],
        indoors[:, served],
        bs_virtual_loc=mirrored[:, sectors][:, :, served],
    )
