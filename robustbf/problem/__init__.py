"""`Problem`, its parts, and the scaled form that everything above works on."""

from robustbf.problem.checks import as_tensor, require
from robustbf.problem.layout import own_links
from robustbf.problem.objectives import OBJECTIVES, PARAMETERS, objective_kind
from robustbf.problem.problem import Problem
from robustbf.problem.scaled import Scaled

__all__ = [
    "OBJECTIVES",
    "PARAMETERS",
    "Problem",
    "Scaled",
    "as_tensor",
    "objective_kind",
    "own_links",
    "require",
]
