"""The kinds of errors. Each has a folder with its set and its rates."""

from robustbf.uncertainty.ball.ball import Ball
from robustbf.uncertainty.ball.ellipsoid import Ellipsoid
from robustbf.uncertainty.blocks.blocks import Blocks
from robustbf.uncertainty.bounded import Bounded, Dual
from robustbf.uncertainty.errors import CompiledSlopes, Errors, Random, Scores, WorstErrors, adding
from robustbf.uncertainty.gaussian.gaussian import Mean, Outage
from robustbf.uncertainty.spectral.spectral import SpectralBall
