"""What the scorers and their kernels call a layer of streams. Kernels compile without torch."""

from enum import IntEnum


class Layer(IntEnum):
    """Which stream of its BS user k decodes, as scorers see it. All other streams interfere."""

    ONLY = 0  # stream k
    COMMON = 1  # the one that follows the users' K
    PRIVATE = 2  # stream k, after it has cancelled that one
