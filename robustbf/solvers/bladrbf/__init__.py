"""BLADRBF (Algorithm 2): a BLRBF node at each BS, and two ways to run the nodes."""
