"""Interpolates a robot's track between its recorded poses."""

import numpy as np

from mapping.kernels import Floats

_LONGEST_GAP = 3.0


def positions_at(track: Floats, times: Floats) -> Floats:
    """Interpolate `track` linearly at `times`. Each row of `track` is a time followed by values.

    The result is NaN outside the track, and within gaps longer than `_LONGEST_GAP` seconds.
    """
    known, values = track[:, 0], track[:, 1:]
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    before = np.maximum(after - 1, 0)
    span = known[after] - known[before]
    share = np.clip((times - known[before]) / np.maximum(span, 1e-9), 0, 1)[:, None]
    is_known = (times >= known[0] - 1e-6) & (times <= known[-1] + 1e-6) & (span <= _LONGEST_GAP)
    return np.where(is_known[:, None], values[before] + share * (values[after] - values[before]), np.nan)
