"""First beams for the solvers. Local optima abound, so the start decides most of the value."""
