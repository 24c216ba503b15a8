from robustbf.problem import Problem
from robustbf.scoring.exact import worst_case, nominal_wsr
from robustbf.solvers.driver import solve
