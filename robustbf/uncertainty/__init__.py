"""The kinds of channel error. This is their geometry; `scoring/` has their worst case."""

from robustbf.uncertainty.ball.ellipsoid import Ellipsoid
from robustbf.uncertainty.blocks.region import Blocks
from robustbf.uncertainty.bounded import Ball
from robustbf.uncertainty.spectral.region import SpectralBall

__all__ = ["Ball", "Blocks", "Ellipsoid", "SpectralBall"]
