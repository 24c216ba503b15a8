"""WMMSE, which is a baseline and also prepares most starts."""
