"""Variables beside the beams: what a kind must give, and a file for each kind."""

from robustbf.problem.designs.base import Design, Point, Reflecting, Restricting
from robustbf.problem.designs.scaled import ScaledDesign
