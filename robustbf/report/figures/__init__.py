"""Points as figures."""
