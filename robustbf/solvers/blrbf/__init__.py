"""BLRBF (Chen, Xiong and Yang, 2024), repaired. docs/methods/blrbf.md lists the departures."""
