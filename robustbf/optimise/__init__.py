"""The optimiser: the loop, L-BFGS, the Lagrangian, and the local methods that solvers share."""
