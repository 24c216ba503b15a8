"""Where channels come from: Rayleigh fading, files, and 3GPP models."""
