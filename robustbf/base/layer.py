"""What the scorers and their kernels call a layer of streams. Kernels compile without torch."""

from enum import IntEnum


class Layer(IntEnum):
    """Which stream of its BS user k decodes, as scorers see it. All other streams interfere."""

    ONLY = 0  # stream k of K
    COMMON = 1  # the last of K + 1
    PRIVATE = 2  # stream k of K + 1, after it has cancelled the last
