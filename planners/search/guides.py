"""Prepares guides, which make A* quick between patrol nodes that lie far apart.

The straight distance is a poor estimate round a building or up a ramp, so A* settles many cells there. A search from
a node to each of its neighbours settles those cells once, and their costs then serve as the estimates for every later
search towards that node. A path costs almost the same both ways, and teammates and obstacles only add to its cost.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mapping.kernels import as_point
from planners.search.astar import DIAGONAL_EXTRA, NO_GUIDE, Guide, exact_search
from planners.search.overlay import EMPTY
from planners.search.path_finder import PathFinder

LONG_PATH = 150
"""A path of fewer cells than this is found quickly enough with no guide."""
_SLOW_SEARCH = 2000
"""So is a path whose search settles fewer cells than this."""
_MOST_CELLS = 4_000_000
"""All guides together hold about this many cells at most, in 8 bytes each."""


def make_guides(finder: PathFinder, pairs: Iterable[tuple[int, int]]) -> dict[int, Guide]:
    """Return a guide towards each cell that is slow to reach from the other cell of a pair."""
    parts, total = defaultdict[int, list[Guide]](list), 0
    for goal, start in (way for a, b in pairs for way in ((a, b), (b, a))):
        if total >= _MOST_CELLS:
            break
        if len((part := _settled(finder, goal, start)).cells) >= _SLOW_SEARCH:
            parts[goal].append(part)
            total += len(part.cells)
    return {goal: _merged(own) for goal, own in parts.items()}


def _settled(finder: PathFinder, goal: int, start: int) -> Guide:
    surface, scratch, end = finder.surface, finder.scratch, as_point(finder.surface.xyz[start])
    if not len(exact_search(surface, finder.costs, EMPTY, scratch, goal, end, 1e-6, NO_GUIDE)):
        return NO_GUIDE
    touched = np.flatnonzero(scratch.stamp == scratch.searches[0])
    offsets = abs(surface.xyz[touched, :2] - end[:2])
    estimates = scratch.g[touched] + offsets.max(axis=1) + DIAGONAL_EXTRA * offsets.min(axis=1)
    cells = touched[estimates <= scratch.g[start]]
    return Guide(cells.astype(np.int32), scratch.g[cells], np.array([(*end, scratch.g[start])]))


def _merged(parts: list[Guide]) -> Guide:
    cells, costs, ends = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    cells, first = np.unique(cells, return_index=True)
    return Guide(cells, costs[first], ends)
