"""Turns Nav2's keep-out and speed masks into zones.

A mask is usually a copy of the plan with areas painted in. Only paint that lies on the site's floor counts, so the
walls of the copy make no zones.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from mapping import InputError, Terrain
from mapping.formats.floor_plan import PlanImage, read_plan_image
from mapping.kernels import Floats, Ints, Mask
from mapping.terrain.vertical_spans import column_keys
from planners.graph.zones import MAX_CORNERS, MAX_ZONES, Zone

_EIGHT_WAYS = np.ones((3, 3), np.bool_)
_BESIDE_A_WALL = 0.1
"""Paint that is all this close to walls is only their copy, a little out of place, m."""
_SPEED_STEP = 5
"""Speed limits are rounded down to this many percent, so that a soft brush does not make a zone of each shade."""


def keep_out_zones(path: Path, terrain: Terrain) -> list[Zone]:
    image = read_plan_image(path)
    is_painted = image.occupancy >= min(image.description.occupied_thresh, 1.0)
    outlines = _outlines(image, is_painted, *_floor_of(image, terrain))
    return _checked(path, [Zone(name=f"keep-out {k}", polygon=each) for k, each in enumerate(outlines, 1)])


def slow_zones(path: Path, terrain: Terrain, max_speed: float) -> list[Zone]:
    """As in Nav2's own setup, a value of 1 to 99 takes that many percent off `max_speed`."""
    image, zones = read_plan_image(path), list[Zone]()
    plan, (is_floor, is_open) = image.description, _floor_of(image, terrain)
    if plan.mode == "trinary":
        raise InputError(f"{path}: a speed mask needs `mode: scale` or `mode: raw`, for its shades to count")
    low, high = (0.0, 1.0) if plan.mode == "raw" else (plan.free_thresh, plan.occupied_thresh)
    percent = 100 - np.rint(100 * np.clip((np.nan_to_num(image.occupancy) - low) / max(high - low, 1e-6), 0, 1))
    levels = np.where((percent > 0) & (percent < 100), np.maximum(percent // _SPEED_STEP * _SPEED_STEP, 1), 0)
    for level in np.unique(levels[is_open & (levels > 0)]).tolist():
        is_solid = ndimage.binary_erosion(levels == level)
        for k, each in enumerate(_outlines(image, levels == level, is_floor, is_open & is_solid), 1):
            speed = max(0.01, round(max_speed * level / 100, 3))
            zones.append(Zone(name=f"slow {k} at {level:.0f} %", kind="slow", polygon=each, max_speed=speed))
    return _checked(path, zones)


def _checked(path: Path, zones: list[Zone]) -> list[Zone]:
    if not zones:
        raise InputError(f"{path}: nothing is painted on the map's floor; check that this mask belongs to the map")
    if len(zones) > MAX_ZONES:
        raise InputError(f"{path}: it makes over {MAX_ZONES} zones; paint fewer, larger areas, in even shades")
    return zones


def _floor_of(image: PlanImage, terrain: Terrain) -> tuple[Mask, Mask]:
    """Return which pixels lie on the floor, and which of those are clear of its walls."""
    surface, everywhere = terrain.surface, np.ones(image.occupancy.shape, np.bool_)
    keys = column_keys(surface.grid, image.centres(everywhere)).reshape(everywhere.shape)
    is_clear = terrain.seen & (surface.room + surface.radius > _BESIDE_A_WALL)
    return np.isin(keys, surface.keys[terrain.seen]), np.isin(keys, surface.keys[is_clear])


def _outlines(
    image: PlanImage, is_painted: Mask, is_floor: Mask, is_open: Mask
) -> list[tuple[tuple[float, float], ...]]:
    """Return polygons that hold the painted floor, with up to two pixels to spare."""
    parts, _ = ndimage.label(is_painted & is_floor, _EIGHT_WAYS)
    wanted = np.isin(parts, parts[is_open & (parts > 0)])
    holes, _ = ndimage.label(ndimage.binary_fill_holes(wanted) & ~wanted)
    wanted |= (holes > 0) & ~np.isin(holes, holes[is_floor & ~is_painted])  # such as the shelves in a zone
    outlines = []
    for ring in _rings(ndimage.binary_dilation(np.pad(wanted, 1), _EIGHT_WAYS), np.array([-1, -1])):
        outlines.append(tuple((round(x, 3), round(y, 3)) for x, y, _ in image.places(*ring.T).tolist()))
        if len(outlines) > MAX_ZONES:
            break
    return outlines


def _rings(pixels: Mask, corner: Ints) -> Iterator[Floats]:
    """Yield the outline of each patch. One with a hole, or with too many corners for a zone, is cut in two."""
    patches, _ = ndimage.label(pixels)
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        patch, at = patches[box] == number, corner + np.array([box[0].start, box[1].start])
        holes = np.argwhere(ndimage.binary_fill_holes(patch) & ~patch)
        if not len(holes):
            ring = _simplified(traced := _traced(patch))
            ring = ring if len(ring) > 3 else traced
            if len(ring) <= MAX_CORNERS:
                yield ring[:-1] + at
                continue
        axis = int(np.argmax(patch.shape))
        cut = holes[len(holes) // 2, axis] if len(holes) else patch.shape[axis] // 2
        for half, shift in zip(np.split(patch, [cut], axis), (0, cut), strict=True):
            yield from _rings(half, at + shift * np.eye(2, dtype=int)[axis])


def _traced(patch: Mask) -> Floats:
    """Return the closed line of pixel corners around a patch that has no hole."""
    padded, following = np.pad(patch, 1), dict[tuple[int, ...], tuple[int, ...]]()
    for (row, column), start, end in (
        ((-1, 0), (0, 0), (0, 1)),
        ((0, 1), (0, 1), (1, 1)),
        ((1, 0), (1, 1), (1, 0)),
        ((0, -1), (1, 0), (0, 0)),
    ):
        rim = np.argwhere(padded & ~np.roll(padded, (-row, -column), (0, 1))) - 1
        following |= dict(zip(map(tuple, (rim + start).tolist()), map(tuple, (rim + end).tolist()), strict=True))
    ring = [min(following)]
    while len(ring) == 1 or ring[-1] != ring[0]:
        ring.append(following[ring[-1]])
    return np.array(ring, float)


def _simplified(line: Floats) -> Floats:
    """Drop corners while the line moves by less than a pixel (Douglas and Peucker)."""
    kept, pending = {0, len(line) - 1}, [(0, len(line) - 1)]
    while pending:
        first, last = pending.pop()
        chord, offsets = line[last] - line[first], line[first:last] - line[first]
        errors = np.hypot(*(offsets - np.outer(np.clip(offsets @ chord / max(chord @ chord, 1), 0, 1), chord)).T)
        if errors.max() > 0.95:
            kept.add(worst := first + int(errors.argmax()))
            pending += [(first, worst), (worst, last)]
    return line[sorted(kept)]
