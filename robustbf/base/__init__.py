"""What all other folders use: refusals, defaults, the clock, and small tools for tensors."""
