"""A link on the map takes the way that its path loss took."""

import numpy as np
import pytest

from robustbf.channels.propagation import wrapped_offsets
from robustbf.report.figures.network_map import pieces


def test_a_link_takes_the_shortest_way_and_stays_on_the_map():
    area, counts = np.array([300.0, 200.0]), set()
    for user, site in np.random.default_rng(0).uniform(0, area, (200, 2, 2)):
        way = np.array(pieces(user, site, area))
        shortest = wrapped_offsets(site[None], user[None], area)[0, 0]
        assert np.diff(way, axis=1).sum((0, 1)) == pytest.approx(shortest)
        assert way[0, 0] == pytest.approx(user) and way[-1, 1] == pytest.approx(site)
        assert (way > -1e-9).all() and (way < area + 1e-9).all()
        counts.add(len(way))
    assert counts == {1, 2, 3}
