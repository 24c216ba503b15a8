"""Max-min and least power by uplink-downlink duality: beams, and a bound that no beams can beat.

docs/methods/duality.md derives the method.
"""
