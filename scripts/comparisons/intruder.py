"""A learning intruder, after the literature on adversarial patrolling (for example arXiv 2509.11971).

It sees every robot all the time. An attack on a place succeeds if no robot comes there within the attack's time. For
each place it tells moments apart by how long ago the last visit was, how far the nearest robot is, and whether that
robot is closing in. From the first half of a run it learns which place and kind of moment is best, and in the second
half it attacks at each such moment, once between two visits.
"""

import numpy as np

from mapping.kernels import Floats, Ints, Mask

_AGES, _DISTANCES = 5, 3
"""How many classes it makes of each."""
_CAUTION = 1.64
"""It goes by this many standard errors below a rate, so as not to trust a few lucky tries."""
_TREND = 2.0


def mean_interval(tracks: Floats, step: float, places: Floats, reach: float) -> float:
    """Return the mean over the places of their mean time without a robot, s. `tracks` is (steps, robots, 3)."""
    gaps = [np.diff(np.flatnonzero(_nearest(tracks, place) <= reach)) * step for place in places]
    return float(np.mean([gap[gap > 1].mean() for gap in gaps if (gap > 1).any()]))


def success_rate(tracks: Floats, step: float, places: Floats, reaches: Floats, attack_time: float) -> float:
    """Return the share of the intruder's attacks that succeed, or 0 if it never finds its moment.

    A robot within a place's reach has come there.
    """
    half, length, options = len(tracks) // 2, round(attack_time / step), []
    for place, reach in zip(places, reaches, strict=True):
        distance = _nearest(tracks, place)
        kinds, gaps, wins = _moments(distance, distance <= reach, length, round(_TREND / step))
        for kind in np.unique(kinds[: half - length]):
            if kind >= 0:
                learnt = _attacks(kinds == kind, gaps, wins, slice(0, half - length), length)
                tested = _attacks(kinds == kind, gaps, wins, slice(half, len(tracks) - length), length)
                options.append((_cautious_rate(learnt), float(tested.mean()) if len(tested) else None))
    ranked = sorted(options, key=lambda option: -option[0])
    return next((rate for _, rate in ranked if rate is not None), 0.0)


def _nearest(tracks: Floats, place: Floats) -> Floats:
    return np.asarray(np.linalg.norm(tracks - place, axis=2).min(axis=1))


def _moments(distance: Floats, is_visited: Mask, length: int, trend: int) -> tuple[Ints, Ints, Mask]:
    """For each step, return its kind (-1 during a visit), the number of its gap, and whether an attack would win."""
    steps, visits = np.arange(len(distance)), np.cumsum(is_visited.astype(np.int64))
    ages = steps - np.maximum.accumulate(np.where(is_visited, steps, 0))
    wins = visits[np.minimum(steps + length, len(steps) - 1)] == visits
    is_closing = distance < distance[np.maximum(steps - trend, 0)]

    def classes(values: Floats | Ints, count: int) -> Ints:
        seen = values[: len(values) // 2][~is_visited[: len(values) // 2]]
        return np.searchsorted(np.quantile(seen, np.arange(1, count) / count) if len(seen) else [], values)

    kinds = (classes(ages, _AGES) * _DISTANCES + classes(distance, _DISTANCES)) * 2 + is_closing
    return np.where(is_visited, -1, kinds), visits, wins


def _attacks(is_the_moment: Mask, gaps: Ints, wins: Mask, during: slice, length: int) -> Mask:
    """Return the outcomes of the attacks. In a gap of several attack times, there is one in each."""
    steps = np.flatnonzero(is_the_moment[during]) + during.start
    gap_starts = np.searchsorted(gaps, gaps[steps])
    _, first = np.unique(np.column_stack([gap_starts, (steps - gap_starts) // (2 * length)]), axis=0, return_index=True)
    return np.asarray(wins[steps[first]])


def _cautious_rate(outcomes: Mask) -> float:
    """The lower end of Wilson's interval."""
    count, rate, z = len(outcomes), float(outcomes.mean()), _CAUTION
    spread = z * np.sqrt(rate * (1 - rate) / count + z * z / (4 * count * count))
    return float((rate + z * z / (2 * count) - spread) / (1 + z * z / count))
