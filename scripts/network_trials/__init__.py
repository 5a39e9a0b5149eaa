"""The trials of scripts/network.py."""

from collections.abc import Sequence

import numpy as np


def spread(seconds: Sequence[float]) -> dict[str, float]:
    """How many there are, their median and their largest."""
    if not seconds:
        return {"count": 0}
    return {"count": len(seconds), "median": round(float(np.median(seconds)), 3), "worst": round(max(seconds), 3)}
