"""The semidefinite relaxation of one realization: its program, and checks of its dual points."""
