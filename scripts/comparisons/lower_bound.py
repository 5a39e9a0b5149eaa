"""Lower bounds on the idleness that any patrol can reach, with robots that have no bodies and turn at once.

They rest on the time that it takes to drive from the rim of one node to the rim of another, along the roadmap. They are
not tight: they are nearest to the truth where nodes are evenly spread, and furthest from it in trees.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import minimum_spanning_tree

from mapping.kernels import Floats


def lower_bounds(gaps: Floats, priorities: Floats, robots: int) -> tuple[float, float]:
    """Return bounds on the average and on the worst idleness, s. `gaps` has the time from each node to each other."""
    if len(gaps) <= robots:
        return 0.0, 0.0
    gaps = np.maximum(gaps, 1e-6) + np.diag(np.full(len(gaps), np.inf))
    ages = _least_ages(gaps, robots)
    weighted = np.sort(priorities)[::-1] * ages
    return max(float(weighted.mean()), _by_visit_rates(gaps.min(axis=1), priorities, robots)), float(weighted.max())


def _least_ages(gaps: Floats, robots: int) -> Floats:
    """Return a bound on the k-th lowest idleness at any moment, for each k.

    The k nodes visited last lie on the robots' tracks, which together are no shorter than the lightest forest that has
    k - robots edges. Kruskal's algorithm takes those edges first.
    """
    edges = np.sort(minimum_spanning_tree(np.where(np.isfinite(gaps), gaps, 0)).data)
    return np.concatenate([np.zeros(len(gaps)), np.cumsum(edges[: len(gaps) - robots]) / robots])[-len(gaps) :]


def _by_visit_rates(nearest: Floats, priorities: Floats, robots: int) -> float:
    """Bound the average by sharing the robots' time among the nodes as well as can be.

    A visit takes at least the time from the nearest node, and visits at the rate f leave an idleness of at least
    1 / 2f. A robot may also stay. For any price of a robot's time, the cheapest choice at each node gives a bound.
    """

    def bound(log_price: float) -> float:
        price = np.exp(log_price)
        return float(np.minimum(np.sqrt(2 * priorities * nearest * price), price).sum() - price * robots) / len(nearest)

    prices = np.linspace(-10, 30, 161)
    best = prices[np.argmax([bound(price) for price in prices])]
    return -float(minimize_scalar(lambda price: -bound(price), bounds=(best - 0.25, best + 0.25)).fun)
