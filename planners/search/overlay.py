"""Overlays: temporary obstacles that apply to one search and are never written into the map.

An overlay is an (n, 8) array of capsules. Each row holds the two ends of a segment, the distance that the robot's
centre should keep from it (`KEEP`), and the extra cost factor for coming closer (`TOLL`). A toll of `FORBIDDEN` makes
the capsule a hard obstacle. Future trails, robots' bodies and sensed points are all represented as capsules.
"""

import math

import numpy as np

from mapping.kernels import Floats, inlined, kernel
from mapping.terrain.traversability import COMFORT
from planners.search.polyline import point_at

KEEP, TOLL = 6, 7
FORBIDDEN = math.inf
_SLIDE = 0.02
EMPTY: Floats = np.empty((0, 8))


def along(points: Floats, keep: float, toll: float = FORBIDDEN) -> Floats:
    """Return capsules along a polyline, which may be a single point."""
    return swept(points, keep, toll)


@kernel
def swept(points: Floats, keep: float, toll: float) -> Floats:
    capsules = np.empty((max(1, len(points) - 1), 8))
    for k in range(len(capsules)):
        for axis in range(3):
            capsules[k, axis], capsules[k, 3 + axis] = points[k, axis], points[min(k + 1, len(points) - 1), axis]
        capsules[k, KEEP], capsules[k, TOLL] = keep, toll
    return capsules


def around(points: Floats, keep: float, toll: float = FORBIDDEN) -> Floats:
    if not len(points):
        return EMPTY
    capsules = np.empty((len(points), 8))
    capsules[:, :3], capsules[:, 3:6], capsules[:, KEEP], capsules[:, TOLL] = points, points, keep, toll
    return capsules


def join(*overlays: Floats) -> Floats:
    parts = [overlay for overlay in overlays if len(overlay)]
    return np.concatenate(parts) if parts else EMPTY


@inlined
def squared_distance(overlay: Floats, k: int, x: float, y: float, z: float) -> float:
    px, py, pz = x - overlay[k, 0], y - overlay[k, 1], z - overlay[k, 2]
    dx, dy, dz = overlay[k, 3] - overlay[k, 0], overlay[k, 4] - overlay[k, 1], overlay[k, 5] - overlay[k, 2]
    ahead = px * dx + py * dy + pz * dz
    share = min(1.0, ahead / (dx * dx + dy * dy + dz * dz)) if ahead > 0 else 0.0
    return float((px - share * dx) ** 2 + (py - share * dy) ** 2 + (pz - share * dz) ** 2)


@inlined
def probe(overlay: Floats, x: float, y: float, z: float, horizon: float) -> tuple[float, float]:
    """Return a point's clearance from forbidden capsules, capped at `horizon`, and the highest toll at that point."""
    room, toll = horizon, 0.0
    for k in range(len(overlay)):
        squared, keep = squared_distance(overlay, k, x, y, z), overlay[k, KEEP]
        if overlay[k, TOLL] == FORBIDDEN:
            if squared < (keep + horizon) ** 2:
                room = min(room, math.sqrt(squared) - keep)
        elif squared < keep * keep:
            toll = max(toll, overlay[k, TOLL] * (2 - math.sqrt(squared) / keep))  # rises inwards, to lead out
    return room, toll


@kernel
def room_at(overlay: Floats, x: float, y: float, z: float) -> float:
    """Return a point's clearance from forbidden capsules, m. It is negative inside one, and capped at `COMFORT`."""
    return probe(overlay, x, y, z, COMFORT)[0]


@kernel
def first_entry(overlay: Floats, points: Floats, arcs: Floats, horizon: float) -> tuple[float, int]:
    """Return the arc length at which a polyline first enters a capsule, and that capsule's index; else (inf, -1).

    If the polyline starts inside a capsule, only moving deeper counts as entering it.
    """
    entry, obstacle, end = math.inf, -1, min(horizon, arcs[-1])
    for k in range(len(overlay)):
        x, y, z = points[0, 0], points[0, 1], points[0, 2]
        distance, arc = math.sqrt(squared_distance(overlay, k, x, y, z)), 0.0
        limit = min(overlay[k, KEEP], distance - _SLIDE)
        while arc < min(end, entry):
            step = min(max(distance - limit, _SLIDE), end - arc)
            x, y, z = point_at(points, arcs, arc + step)
            distance = math.sqrt(squared_distance(overlay, k, x, y, z))
            if distance < limit - 1e-9:  # a long step may end exactly on the boundary
                entry, obstacle = arc, k
            arc += step
    return entry, obstacle


@kernel
def first_exit(overlay: Floats, points: Floats, arcs: Floats) -> float:
    """Return the arc length at which a polyline is first outside all forbidden capsules, or else its length."""
    arc = 0.0
    while arc < arcs[-1]:
        x, y, z = point_at(points, arcs, arc)
        room = probe(overlay, x, y, z, _SLIDE)[0]
        if room >= 0:
            return arc
        arc += max(-room, _SLIDE)
    return float(arcs[-1])
