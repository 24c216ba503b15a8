"""Channel models: Rayleigh fading, the two textbook networks and 3GPP drops."""
