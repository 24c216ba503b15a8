"""Users with R antennas: a link's R x N error has a spectral norm of at most `eps`."""

from dataclasses import dataclass

from robustbf.uncertainty.bounded import Ball


@dataclass(frozen=True)
class SpectralBall(Ball):
    """Each receive filter of unit length sees a ball of errors, so the geometry is that of one."""

    features = ("receive_antennas",)
    exact = False
