"""Bounds that no beams can beat, and how far given beams are from them."""
