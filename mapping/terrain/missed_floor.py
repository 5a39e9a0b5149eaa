"""Adds the floor that the mapping sensor missed: holes, and the lane where the vehicle drove, which it could not see.

A long gap between two floors of one height is such a lane if the vehicle's trajectory runs along it, or if an octree
has free space above it and well-seen floor beside it. Anything seen below the floor's level, even free space, shows
that it is a drop instead.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from mapping.free_space import FreeSpace
from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import PointMap
from mapping.settings import Body
from mapping.terrain.holes import bridge_holes, crossings
from mapping.terrain.vertical_spans import (
    Grid,
    Spans,
    clusters,
    column_centres,
    column_keys,
    joined,
    make_grid,
    make_spans,
    merge,
    neighbours,
    step_of,
)

_WIDEST, _SHORTEST = 4.0, 5.0
"""The size of a lane, m. A shorter gap may as well be a shaft."""
_RIM = 0.5
"""How much floor must have been seen on each side of a lane that only free space vouches for, m."""
_NEAR_A_DROP = 2.0
"""No floor is laid this close to a drop, since the near side of a pit is hidden from the sensor, m."""
_SENSOR_HEIGHTS = (0.3, 0.6, 1.0, 1.5, 2.0)
_HALF_TRACK = 0.6
"""The floor that a trajectory proves to each side of it, m."""
_HIGHEST_SENSOR = 2.5


def with_missed_floor(
    grid: Grid, spans: Spans, cloud: PointMap, body: Body, step: float, *, may_bridge: bool
) -> tuple[Spans, Ints, Floats]:
    """Return the spans with that floor, the columns of the holes that were bridged, and the points of the lanes."""
    lanes = _floor_under(grid, spans, cloud, body, step) if cloud.tracks else np.empty((0, 3))
    spans = _with_points(grid, spans, lanes)
    if not may_bridge:
        return spans, np.empty(0, np.int64), lanes
    seen = spans.keys
    spans, bridges = bridge_holes(grid, spans, body, step, is_scanned=not cloud.is_drawn)
    if (cloud.tracks or cloud.free_space) and len(more := _blind_lanes(grid, spans, seen, cloud, body, step)):
        spans, rest = bridge_holes(grid, _with_points(grid, spans, more), body, step, is_scanned=False)
        bridges, lanes = joined(bridges, rest), np.concatenate([lanes, more])
    return spans, bridges.keys, lanes


def floor_in_gaps(cloud: PointMap, body: Body, widest: float) -> Floats:
    """Return points that fill every gap in a floor of up to this many metres, unless a pit is seen in or near it."""
    grid = make_grid(cloud)
    keys, z, _, is_pit = crossings(make_spans(grid, cloud.points), body, step_of(grid, body), int(widest / grid.cell))
    points = np.column_stack([column_centres(grid, keys), z])
    if cloud.free_space:
        is_pit |= _is_open_below(cloud.free_space, points, cloud.resolution)
    floor = make_spans(grid, points[np.isinf(cKDTree(points[is_pit]).query(points, distance_upper_bound=0.3)[0])])
    return np.column_stack([column_centres(grid, floor.keys), floor.top])


def _with_points(grid: Grid, spans: Spans, points: Floats) -> Spans:
    return merge(joined(spans, make_spans(grid, points)), 1.5 * grid.cell) if len(points) else spans


def _floor_under(grid: Grid, spans: Spans, cloud: PointMap, body: Body, step: float) -> Floats:
    """Return a point for each column along the map's trajectory that has nothing near the floor's level."""
    track = _on_the_floor(cloud, grid.cell)
    reach = math.ceil(max(_HALF_TRACK, body.radius + grid.cell) / grid.cell)
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    offsets = np.pad(offsets[np.hypot(*offsets.T) <= reach], ((0, 0), (0, 1))) * grid.cell
    swath = make_spans(grid, (track[:, None] + offsets).reshape(-1, 3))
    points = np.column_stack([column_centres(grid, swath.keys), (swath.bottom + swath.top) / 2])
    first, end = (np.searchsorted(spans.keys, swath.keys, side) for side in ("left", "right"))
    is_empty = np.ones(len(points), np.bool_)
    for k in range((end - first).max(initial=0)):
        span = np.minimum(first + k, len(spans.keys) - 1)
        is_near = (spans.top[span] > points[:, 2] - 1) & (spans.bottom[span] < points[:, 2] + body.height + step)
        is_empty &= ~(is_near & (first + k < end))
    return points[is_empty]


def _blind_lanes(grid: Grid, spans: Spans, seen: Ints, cloud: PointMap, body: Body, step: float) -> Floats:
    """Return a point for each column of the lanes. Where two lanes cross, the first pass gives the second its rims."""
    laid: Floats = np.empty((0, 3))
    track = cKDTree(_on_the_floor(cloud, grid.cell)) if cloud.tracks else None
    for _ in range(2):
        keys, z, numbers, is_pit = crossings(spans, body, step, math.ceil(_WIDEST / grid.cell))
        points = np.column_stack([column_centres(grid, keys), z])
        is_witnessed = np.zeros(len(keys), np.bool_)
        if cloud.free_space:
            is_pit |= _is_open_below(cloud.free_space, points, cloud.resolution)
            is_witnessed = _has_dense_rims(keys, numbers, seen, max(5, math.ceil(_RIM / grid.cell)))
            is_witnessed[is_witnessed] = _is_open_above(cloud.free_space, points[is_witnessed])
        if track:
            is_witnessed |= np.isfinite(track.query(points, distance_upper_bound=_WIDEST / 2)[0])
        is_lane = (np.bincount(numbers, is_witnessed) >= 0.9 * np.bincount(numbers))[numbers]
        drops = cKDTree(points[is_pit], balanced_tree=False, compact_nodes=False)
        is_lane[is_lane] = np.isinf(drops.query(points[is_lane], distance_upper_bound=_NEAR_A_DROP)[0])
        lanes = _long_ones(grid, make_spans(grid, np.concatenate([laid, points[is_lane]])), step)
        if len(lanes) <= len(laid):
            break
        laid, spans = lanes, _with_points(grid, spans, lanes)
        seen = np.union1d(seen, column_keys(grid, lanes))
    return laid


def _has_dense_rims(keys: Ints, numbers: Ints, seen: Ints, depth: int) -> Mask:
    """Return for each cell whether nearly all the floor beyond both ends of its way across the gap was really seen.

    The floor beside a lane was the closest to the sensor. A gap in sparse floor lies at the far end of its range.
    """
    _, first, ways, widths = np.unique(numbers, return_index=True, return_inverse=True, return_counts=True)
    starts, ends = keys[first], keys[first + widths - 1]
    onward = np.outer((ends - starts) // np.maximum(widths - 1, 1), np.arange(1, depth + 1))
    beyond = np.array([starts[:, None] - onward, ends[:, None] + onward])
    is_seen = seen.take(np.searchsorted(seen, beyond), mode="clip") == beyond
    return np.asarray((is_seen.mean(axis=2) >= 0.9).all(axis=0)[ways])


def _is_open_below(free_space: FreeSpace, points: Floats, resolution: float) -> Mask:
    """Rays that graze a floor mark its own voxels as free, so only free space well below it shows a drop."""
    return free_space.contains(points - np.array([0, 0, max(0.25, 2 * resolution)]))


def _is_open_above(free_space: FreeSpace, points: Floats) -> Mask:
    is_open = np.zeros(len(points), np.bool_)
    for height in _SENSOR_HEIGHTS:
        is_open[~is_open] = free_space.contains(points[~is_open] + np.array([0, 0, height]))
    return is_open


def _long_ones(grid: Grid, lanes: Spans, step: float) -> Floats:
    points = np.column_stack([column_centres(grid, lanes.keys), lanes.top])
    links = neighbours(lanes.keys, lanes.top, np.full(len(points), np.inf), step, 0.0, 8)
    groups = clusters(links, np.ones(len(points), np.bool_))
    low, high = (np.full((groups.max(initial=0) + 1, 2), start) for start in (np.inf, -np.inf))
    np.minimum.at(low, groups, points[:, :2])
    np.maximum.at(high, groups, points[:, :2])
    return np.asarray(points[((high - low).max(axis=1) >= _SHORTEST)[groups]])


def _on_the_floor(cloud: PointMap, spacing: float) -> Floats:
    """Resample the trajectory, and lower it by the sensor's usual height over the lowest things near it."""
    track = np.concatenate([_resampled(each, spacing) for each in cloud.tracks])
    probes, heights = track[:: 1 + len(track) // 200], []
    nearby = cKDTree(cloud.points, balanced_tree=False).query_ball_point(probes, _HIGHEST_SENSOR, p=np.inf)
    for probe, rows in zip(probes, nearby, strict=True):
        heights += [probe[2] - np.percentile(cloud.points[rows, 2], 10)] if rows else []
    return np.asarray(track - (0, 0, np.median(heights)) if heights else track[:0])


def _resampled(track: Floats, spacing: float) -> Floats:
    """A jump between poses is a relocalization or a break in the recording, and proves no floor."""
    lengths = np.linalg.norm(np.diff(track, axis=0), axis=1)
    driven = np.append(0, np.cumsum(np.where(lengths < _SHORTEST, lengths, 0)))
    arcs = np.arange(0, driven[-1] + spacing, spacing)
    return np.column_stack([np.interp(arcs, driven, column) for column in track.T])
