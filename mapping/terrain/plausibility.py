"""Judges whether what was made of a map can be its site, and if not, names the likely cause and its cure."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats
from mapping.laid_floor import is_flat
from mapping.orientation import in_the_file, sideways_up, top_heaviness, turn_up
from mapping.pointmap import PointMap
from mapping.settings import MapOptions
from mapping.terrain.model import Terrain
from mapping.terrain.regions import is_roof, main_region, region_areas, sizeable_regions
from mapping.terrain.vertical_spans import clusters

_SMALLEST_SITE, _LEAST_SHARE = 4.0, 0.02
"""A site is tiny below this many square metres, or below this share of all the map's surfaces."""
_MANY_PIECES, _LEAST_PIECE = 20, 0.12
"""A floor is shattered if it has this many drivable regions, and the site is less than this share of it."""
_TOP_HEAVY = 1.5
_LAY = "--lay-floor (site.lay_floor)"


class Remarks(NamedTuple):
    notes: list[str]
    """How the map was read, where that is not plain."""
    doubts: list[str]
    """What looks wrong."""


def remarks_on(path: Path, cloud: PointMap, terrain: Terrain, options: MapOptions) -> Remarks:
    notes, doubts = ([line.removeprefix(f"{path}: ") for line in lines] for lines in (cloud.notes, cloud.doubts))
    if terrain.ground_noise:
        notes.append(
            f"its floor was mapped thick, so what lies within {terrain.ground_noise:.2f} m of it is taken for floor, "
            "and lone points above that are dropped; terrain.flatten_floor = false keeps them"
        )
    if area := len(terrain.lanes) * terrain.surface.grid.cell**2:
        notes.append(f"{area:.0f} m² that the mapping vehicle drove over, and did not see, are taken for floor")
    return Remarks(notes, doubts or [doubt for doubt in [_doubt(cloud, terrain, options)] if doubt])


def _doubt(cloud: PointMap, terrain: Terrain, options: MapOptions) -> str:
    """Causes are tried in an order in which an earlier one would explain the later ones."""
    main, points = main_region(terrain), cloud.points
    area = 0.0 if main is None else region_areas(terrain)[main]
    surfaces = len(terrain.regions) * terrain.surface.grid.cell**2
    is_tiny = area < max(_SMALLEST_SITE, _LEAST_SHARE * surfaces)
    symptom = f"only {area:.1f} m² of it can be driven in one piece" if is_tiny else _pieces(terrain, main)
    if np.isfinite(cloud.highest_floor):
        cure = "check its resolution, and robot.radius against its doors"
        return symptom and f"{symptom}; {cure}. Specks in the image are obstacles, so paint them out"
    if not cloud.is_drawn and area < 0.3 * surfaces and is_flat(points):
        return f"it is flat, as a 2D laser's map is, so its walls are taken for floor; give {_LAY} to read it as 2D"
    is_on_top = main is not None and is_roof(terrain, main, sizeable_regions(terrain))
    if up := sideways_up(points, is_suspect=bool(symptom) or is_on_top):
        turned = points @ turn_up(up).T
        flags = f"--up {in_the_file(up, options.up)} (site.up)" + f" and {_LAY}" * _lacks_floor(
            turned, cloud.resolution
        )
        return f"it seems to lie on its side, since it is far taller than it is wide; give {flags}"
    flip, heaviness = f"--up {in_the_file('-z', options.up)} (site.up)", top_heaviness(points)
    if is_on_top:
        cures = [f"If it has no floor, give {_LAY}", f"If it is upside down, give {flip}"]
        return f"the site lies on top of everything, like a roof or a ceiling. {'. '.join(cures)}"
    if heaviness > _TOP_HEAVY and (symptom or _hangs_from_zero(points)) and not cloud.is_drawn:
        return f"it seems to be upside down, since more hangs from its top than stands on its bottom; give {flip}"
    if not options.lay_floor and (symptom or area < 0.1 * surfaces) and _lacks_floor(points, cloud.resolution):
        return f"it has walls, but hardly any floor, as when a mapper has removed the ground; give {_LAY}"
    return symptom and (
        f"{symptom}. Look at it with `patrolctl map view`, and check robot.radius and robot.max_step. If the floor is "
        "tilted, noisy or full of holes, try `patrolctl map clean`. If the vehicle's own lane is missing, give "
        "--trajectory (site.trajectory)"
    )


def _pieces(terrain: Terrain, main: int | None) -> str:
    sheets = clusters(terrain.surface.links, np.ones(len(terrain.regions), np.bool_))
    regions = terrain.regions[sheets == sheets[terrain.regions == main][0]]
    count, share = len(np.unique(regions[regions >= 0])), (regions == main).mean()
    is_shattered = count >= _MANY_PIECES and share < _LEAST_PIECE
    return f"its floor falls into {count} pieces, of which the site is only {share:.0%}" * bool(is_shattered)


def _hangs_from_zero(points: Floats) -> bool:
    """Mappers put zero at the floor or at their sensor. A site that lies mostly below that is probably turned over."""
    low, high = np.percentile(points[:: 1 + len(points) // 50_000, 2], (2, 98))
    return bool(low < 0 and -0.3 < high < -low + 0.3)


def _lacks_floor(points: Floats, resolution: float) -> bool:
    """Whether few tiles are covered by a layer near their lowest point, as a floor would cover them."""
    size = max(0.25, 1.5 * resolution)
    cells = np.floor((points[:, :2] - points[:, :2].min(axis=0)) / size)
    _, first, columns = np.unique(cells @ (1e6, 1), return_index=True, return_inverse=True)
    _, tiles = np.unique(cells[first] // 4 @ (1e6, 1), return_inverse=True)
    lowest, ground = np.full(len(first), np.inf), np.full(tiles.max() + 1, np.inf)
    np.minimum.at(lowest, columns, points[:, 2])
    np.minimum.at(ground, tiles, lowest)
    covered = np.bincount(tiles, lowest < ground[tiles] + 0.2 + size / 2)
    return bool((covered >= 12).mean() < 0.05)
