import os

import numpy as np
import pytest

from mapping import PointMap, analyse, threads
from patrold.site.builtin.layouts import Floor, build_map


@pytest.mark.parametrize("cores", [2, 7])
def test_the_terrain_is_the_same_on_any_number_of_cores(monkeypatch, cores):
    rng, room = np.random.default_rng(0), build_map([Floor((0, 12), (0, 9))])
    boxes = [np.mgrid[:3, :3, 1:5].reshape(3, -1).T * 0.1 + (x, 4.05, 0) for x in (2.05, 6.05, 9.05)]
    cloud = PointMap(np.vstack([room.points[rng.random(len(room.points)) > 0.3], *boxes]), room.resolution)
    alone = analyse(cloud)
    assert len(alone.ghosts) >= 3
    assert alone.bridged_area > 10
    monkeypatch.setattr(threads, "_FEWEST_ROWS", 10)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
    shared = analyse(cloud)
    np.testing.assert_equal(tuple(shared.surface), tuple(alone.surface))
    np.testing.assert_equal(shared.ghosts, alone.ghosts)
