"""Joint transmission from several access points, each with its own budget and its own errors."""

import numpy as np

import robustbf

BATCH, POINTS, ANTENNAS, USERS, POWER = 4, 3, 2, 4, 10.0

# The access points' antennas stand side by side, and each user is nearer to some than to others.
gains = np.random.default_rng(0).uniform(0.2, 1.5, (BATCH, 1, USERS, 1, POINTS))
h = robustbf.rayleigh(BATCH, 1, USERS, POINTS * ANTENNAS) * gains.repeat(ANTENNAS, -1)

problem = robustbf.Problem(h, 0.1 * gains, POWER, objective="max_min", access_points=POINTS)
solution, baseline = robustbf.solve(problem, "ascent"), robustbf.solve(problem, "rzf")
spent = solution.v.abs().square().sum(2).view(BATCH, POINTS, ANTENNAS).sum(-1)
print(f"least rate {solution.value.mean():.2f} bit/s/Hz, and {baseline.value.mean():.2f} by RZF")
print(f"the busiest access point spends {spent.max():.2f} of {POWER:g}")
