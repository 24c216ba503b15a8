"""The directed communication graph."""

from typing import Any

import numpy as np

from robustbf.base.refusals import InputError


def edges(graph: Any, nodes: int) -> list[tuple[int, int]]:
    """The (sender, receiver) pairs of "ring", "complete" or an edge list, checked."""
    from scipy.sparse.csgraph import shortest_path

    if isinstance(graph, str) and graph == "ring":
        pairs = [(i, (i + 1) % nodes) for i in range(nodes)]
    elif isinstance(graph, str) and graph == "complete":
        pairs = [(i, j) for i in range(nodes) for j in range(nodes)]
    else:
        try:
            pairs = [(range(nodes).index(i), range(nodes).index(j)) for i, j in graph]
        except (TypeError, ValueError):
            raise InputError(
                "graph must be 'ring', 'complete' or a list of [sender, receiver] pairs of nodes "
                f"0 to {nodes - 1}, found {graph!r}"
            ) from None
    pairs = sorted({(i, j) for i, j in pairs if i != j})
    adjacency = np.zeros((nodes, nodes))
    for pair in pairs:
        adjacency[pair] = 1
    cut_off = np.argwhere(np.isinf(shortest_path(adjacency, unweighted=True)))
    if len(cut_off):
        raise InputError(
            f"graph {graph!r} is not strongly connected: "
            "no path leads from node {} to node {}".format(*cut_off[0])
        )
    return pairs
