import numpy as np

import robustbf


def design(problem):
    return float(np.loadtxt("scale.txt")) * robustbf.solve(problem, "mrt").v
