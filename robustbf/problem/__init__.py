"""`Problem`, its parts, and the scaled form that everything above works on."""

from robustbf.problem.designs import Design, Point, ScaledDesign
from robustbf.problem.objectives import OBJECTIVES, PARAMETERS, objective_kind
from robustbf.problem.problem import Problem
from robustbf.problem.scaled import Scaled
