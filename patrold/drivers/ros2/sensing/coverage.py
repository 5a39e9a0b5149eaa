"""Which directions a robot's range sensors cover together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mapping.kernels import Mask
from patrold.drivers.ros2.sensing.range_sensor import Scan
from planners.motion.blind_sectors import Sectors, blind_sectors

_BINS = 360
_BEARINGS = (np.arange(_BINS) + 0.5) * math.tau / _BINS - math.pi


class Coverage(NamedTuple):
    field_of_view: float
    blind: Sectors
    origin: tuple[float, float]


def coverage_of(scans: Sequence[Scan]) -> Coverage:
    """Several sensors count as one that sits between them, and is blind only where none of them sees."""
    x, y, _ = np.mean([scan.origin for scan in scans], axis=0).tolist()
    if len(scans) == 1:
        return Coverage(scans[0].field_of_view, blind_sectors(scans[0].bearings, scans[0].unusable), (x, y))
    covered = np.any([_binned(scan, scan.in_view) for scan in scans], axis=0)
    seen = np.any([_binned(scan, scan.in_view & ~scan.unusable) for scan in scans], axis=0)
    half = min(_BEARINGS[covered].max(initial=0), -_BEARINGS[covered].min(initial=0)) + math.pi / _BINS
    return Coverage(2 * float(half), blind_sectors(_BEARINGS, ~seen & (abs(_BEARINGS) < half)), (x, y))


def _binned(scan: Scan, chosen: Mask) -> Mask:
    """Return which bins hold one of the chosen rays. A ray stands for the whole angle up to its neighbours."""
    spacing = abs(math.remainder(scan.bearings[1] - scan.bearings[0], math.tau)) if len(scan.bearings) > 1 else 0.0
    across = np.linspace(-spacing / 2, spacing / 2, 2 + int(spacing * _BINS / math.tau))
    found = np.zeros(_BINS, np.bool_)
    found[np.floor((scan.bearings[chosen, None] + across + math.pi) * _BINS / math.tau).astype(int) % _BINS] = True
    return found
