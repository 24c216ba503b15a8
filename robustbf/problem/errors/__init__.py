"""The kinds of channel error. This is their geometry; `scoring/` has their worst case."""

from robustbf.problem.errors.ball import Ball
from robustbf.problem.errors.blocks import Blocks
from robustbf.problem.errors.ellipsoid import Ellipsoid
from robustbf.problem.errors.spectral import SpectralBall

__all__ = ["Ball", "Blocks", "Ellipsoid", "SpectralBall"]
