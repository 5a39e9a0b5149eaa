"""Where a robot was between the moments at which that is known."""

import numpy as np

from mapping.kernels import Floats

_LONGEST_GAP = 3.0


def positions_at(track: Floats, times: Floats) -> Floats:
    """`track` has rows of a time and values. The values at other times; NaN where nothing is known close by."""
    known, values = track[:, 0], track[:, 1:]
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    before = np.maximum(after - 1, 0)
    span = known[after] - known[before]
    share = np.clip((times - known[before]) / np.maximum(span, 1e-9), 0, 1)[:, None]
    is_known = (times >= known[0] - 1e-6) & (times <= known[-1] + 1e-6) & (span <= _LONGEST_GAP)
    return np.where(is_known[:, None], values[before] + share * (values[after] - values[before]), np.nan)
