"""Rates on known channels, and the exact worst case."""
