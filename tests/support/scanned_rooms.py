"""Made-up scans of buildings, as loose points."""

import numpy as np

from mapping import PointMap
from mapping.formats.writers import write_map


def surface(rng, x, y, z, density=300, noise=0.005):
    """Random points on a rectangle. Each of x, y and z is a number or a range."""
    low, high = np.array([np.broadcast_to(each, 2) for each in (x, y, z)], float).T
    count = round(density * np.prod(np.sort(high - low)[1:]))
    return rng.uniform(low, high, (count, 3)) + rng.normal(0, noise, (count, 3))


def walls(rng, x, y, height, **how):
    sides = [(end, y) for end in x] + [(x, end) for end in y]
    return np.concatenate([surface(rng, a, b, (0, height), **how) for a, b in sides])


def cupboard(rng, x, y, height):
    return np.concatenate([walls(rng, x, y, height), surface(rng, x, y, height)])


def room(seed=0, *, floor=True, ceiling=True):
    """An office of 14 by 9 by 3 m, with cupboards along its walls and free floor around (7, 4.5)."""
    rng = np.random.default_rng(seed)
    parts = [walls(rng, (0, 14), (0, 9), 3), surface(rng, 10, (6.5, 9), (0, 3))]
    parts += [cupboard(rng, (x, x + 1.6), (y, y + 0.9), 1.1) for x, y in ((1, 0.3), (4, 0.6), (8, 0.2), (11.5, 1.5))]
    parts += [cupboard(rng, (x, x + 0.8), (y, y + 1.8), 1.1) for x, y in ((0.3, 3), (2.5, 6.8), (5.5, 7), (12.8, 5))]
    parts += [surface(rng, (0, 14), (0, 9), z) for z, wanted in ((0, floor), (3, ceiling)) if wanted]
    return np.concatenate(parts)


def saved(path, points):
    write_map(path, PointMap(points, 0.1))
    return path
