"""Draws a terrain as a PNG, floor by floor.

Each floor shows the terrain's labels, with either the traversability beside them or the patrol graph on top.
"""

import math
from collections.abc import Callable
from itertools import count, pairwise
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import maximum_filter

from mapping import Terrain
from mapping.files import atomic_binary_file
from mapping.kernels import Floats, Ints, Mask
from mapping.terrain.regions import is_roof, main_region, sizeable_regions, storey_cuts
from mapping.terrain.traversability import traversabilities
from patrold.analysis.display_points import COLOURS, NAMES, PointKind, kinds_of
from patrold.analysis.report.charts import stretches
from planners.building.layout import Landing
from planners.site import Site

_PANEL, _MARGIN, _HEADER = 760, 16, 30
_GRID, _FAINT = 70, (29, 38, 48, 45)
"""The least distance between grid lines in pixels, and their colour."""
_MOST_FLOORS, _MOST_LABELS = 24, 60
_INK, _WARNING, _EDGE = (29, 38, 48), (179, 38, 30), (0, 114, 178)
_SLOW, _DOCK, _DOOR = (184, 134, 11), (0, 158, 115), (150, 60, 170)
_KINDS = dict(zip(NAMES, map(tuple, COLOURS.tolist()), strict=True))
_COSTS = np.array([(1.0, 253, 231, 120), (1.5, 53, 183, 121), (2.0, 49, 104, 142), (3.0, 68, 1, 84)])


def draw_floors(terrain: Terrain, region: int | None, out: Path, site: Site | None = None) -> int:
    """Write the picture to `out`, and return the number of floors drawn. `region` is the region shown as reachable."""
    sheet, floors = _floors(terrain, region, site)
    with atomic_binary_file(out) as file:
        sheet.save(file, "PNG")
    return floors


def draw_comparison(terrains: dict[str, Terrain], out: Path) -> None:
    """Write the pictures of several terrains below each other, each under its title."""
    sheets = [_floors(terrain, main_region(terrain), None)[0] for terrain in terrains.values()]
    size = max(sheet.width for sheet in sheets), sum(sheet.height + _HEADER for sheet in sheets)
    picture, top = Image.new("RGB", size, "white"), 0
    for title, sheet in zip(terrains, sheets, strict=True):
        ImageDraw.Draw(picture).text((_MARGIN, top + 8), title, _INK, ImageFont.load_default(20))
        picture.paste(sheet, (0, top + _HEADER))
        top += sheet.height + _HEADER
    with atomic_binary_file(out) as file:
        picture.save(file, "PNG")


def _floors(terrain: Terrain, region: int | None, site: Site | None) -> tuple[Image.Image, int]:
    surface, regions = terrain.surface, sizeable_regions(terrain)
    floors = [site.region] if site else [k for k in regions if k == region or not is_roof(terrain, k, regions)]
    shown = np.isin(terrain.regions, floors) if floors else np.ones(len(surface.keys), np.bool_)
    low, high = surface.xyz[shown].min(axis=0) - (2, 2, 0.3), surface.xyz[shown].max(axis=0) + np.array([2, 2, 0.3])
    levels = list(pairwise([low[2], *storey_cuts(surface.keys, surface.xyz[:, 2], shown)[: _MOST_FLOORS - 1], high[2]]))
    scale = (1.6 if site and len(levels) == 1 else 1) * _PANEL / (high - low)[:2].max()
    width, height = np.ceil((high - low)[:2] * scale).astype(int) + 1

    def pixels(points: Floats) -> Ints:
        return np.column_stack([(points[:, 0] - low[0]) * scale, (high[1] - points[:, 1]) * scale]).astype(int)

    panels = []
    for bottom, top in levels:
        named = [level.name for level in site.graph.rules.levels if bottom <= level.elevation < top] if site else []
        title = ", ".join(" ".join(name.split()) for name in named) or f"z = {bottom:.1f} to {top:.1f} m"
        for name, (points, colours) in _layers(terrain, region, shown, bottom, top, with_costs=site is None).items():
            image = _painted(pixels(points), colours, int(np.ceil(scale * surface.grid.cell)), width, height)
            _draw_grid(image, low, high, scale)
            if site:
                _draw_graph(ImageDraw.Draw(image), site, pixels, bottom, top)
            panels.append((f"{title}: {name}; x and y in metres", image))
    return _sheet(panels, with_costs=site is None), len(levels)


def _layers(
    terrain: Terrain, region: int | None, shown: Mask, bottom: float, top: float, *, with_costs: bool
) -> dict[str, tuple[Floats, Ints]]:
    """Return the points and colours of each panel of one storey. The floor of interest comes last, to be on top."""
    surface, walls, kinds = terrain.surface, terrain.walls, kinds_of(terrain, region)
    level = (surface.xyz[:, 2] >= bottom) & (surface.xyz[:, 2] < top)
    rest, floor = np.flatnonzero(level & ~shown), np.flatnonzero(level & shown)
    walls = walls[(walls[:, 2] < top) & (walls[:, 3] > bottom + 0.3), :3]
    points = np.concatenate([surface.xyz[rest], walls, surface.xyz[floor]])
    labels = COLOURS[np.concatenate([kinds[rest], np.full(len(walls), PointKind.WALL), kinds[floor]])]
    if not with_costs:
        return {"graph": (points, labels)}
    costs = traversabilities(surface.ground_cost[floor], surface.room[floor])
    heat = labels.copy()
    heat[len(heat) - len(floor) :] = np.column_stack([np.interp(costs, _COSTS[:, 0], _COSTS[:, k]) for k in (1, 2, 3)])
    return {"labels": (points, labels), "traversability": (points, heat)}


def _painted(pixels: Ints, colours: Ints, dot: int, width: int, height: int) -> Image.Image:
    inside, owner = ((pixels >= 0) & (pixels < (width, height))).all(axis=1), np.full((height, width), -1)
    np.maximum.at(owner, (pixels[inside, 1], pixels[inside, 0]), np.flatnonzero(inside))
    return Image.fromarray(np.concatenate([colours, np.full((1, 3), 255, np.uint8)])[maximum_filter(owner, dot)])


def _draw_grid(image: Image.Image, low: Floats, high: Floats, scale: float) -> None:
    """Draw faint lines at round coordinates, so that positions can be read off."""
    step = next(step for power in count() for digit in (1, 2, 5) if (step := digit * 10**power) * scale >= _GRID)
    pen, font = ImageDraw.Draw(image, "RGBA"), ImageFont.load_default(12)
    xs, ys = (range(math.ceil(low[axis] / step) * step, math.ceil(high[axis]), step) for axis in (0, 1))
    for x, column in ((x, (x - low[0]) * scale) for x in xs):
        pen.line([column, 0, column, image.height], _FAINT)
        pen.text((column + 3, image.height - 2), str(x), _INK, font, "ld", stroke_width=2, stroke_fill="white")
    for y, row in ((y, (high[1] - y) * scale) for y in ys):
        pen.line([0, row, image.width, row], _FAINT)
        if _HEADER / 2 < row < image.height - _HEADER / 2:
            pen.text((2, row - 1), str(y), _INK, font, "ld", stroke_width=2, stroke_fill="white")


def _draw_graph(
    pen: ImageDraw.ImageDraw, site: Site, pixels: Callable[[Floats], Ints], bottom: float, top: float
) -> None:
    graph, font = site.whole_graph, ImageFont.load_default(13)
    at = dict(zip(graph.nodes, map(tuple, pixels(np.array([node.position for node in graph])).tolist()), strict=True))
    here = [node.name for node in graph if bottom <= node.position[2] < top]
    for drive in site.drives:
        on_this_floor = (drive.points[:, 2] >= bottom) & (drive.points[:, 2] < top)
        for part in stretches(on_this_floor):
            pen.line(pixels(drive.points[part]).ravel().tolist(), _EDGE, 2)
    for zone in graph.rules.zones:
        if not zone.heights or (zone.heights[0] < top and zone.heights[1] >= bottom):
            corners = pixels(np.array(zone.polygon)).ravel().tolist()
            pen.polygon(corners, outline=_WARNING if zone.max_speed is None else _SLOW, width=2)
    _draw_building(pen, site, pixels, bottom, top)
    for dock in graph.rules.docks:
        if bottom <= dock.position[2] < top:
            ((x, y),) = pixels(np.array([dock.position])).tolist()
            pen.rectangle([x - 5, y - 5, x + 5, y + 5], _DOCK, "white")
    for name in here:
        (x, y), colour = at[name], _WARNING if name in site.unreachable else _INK
        pen.ellipse([x - 4, y - 4, x + 4, y + 4], colour, "white")
        if len(here) <= _MOST_LABELS or name in site.unreachable:
            pen.text((x, y - 7), " ".join(name.split()), colour, font, "ms", stroke_width=2, stroke_fill="white")


def _draw_building(
    pen: ImageDraw.ImageDraw, site: Site, pixels: Callable[[Floats], Ints], bottom: float, top: float
) -> None:
    """Draw the doors, the lifts, and an arrow on each one-way lane."""
    for door in (door for door in site.layout.doorways if bottom <= door.a[2] < top):
        pen.line(pixels(np.array([door.a, door.b])).ravel().tolist(), _DOOR, 4)
        if isinstance(door, Landing):
            pen.polygon(pixels(np.array(site.layout.shafts[door.name].lift.corners())).ravel().tolist(), None, _DOOR, 2)
            ((x, y),) = pixels(np.array([door.middle_of_car])).tolist()
            pen.text((x, y), " ".join(door.name.split()), _DOOR, ImageFont.load_default(13), "mm")
    for drive in site.one_way_drives:
        behind, middle = (np.array(drive.at(max(0.0, drive.length / 2 - back))) for back in (0.5, 0.0))
        if bottom <= middle[2] < top and (step := np.diff(pixels(np.array([behind, middle])), axis=0)[0]).any():
            (x, y), turn = pixels(middle[None])[0].tolist(), -float(np.degrees(np.arctan2(*step[::-1]))) - 90
            pen.regular_polygon((x, y, 8), 3, turn % 360, _EDGE)


def _sheet(panels: list[tuple[str, Image.Image]], *, with_costs: bool) -> Image.Image:
    width, height = max(panels[0][1].width, 330) + _MARGIN, panels[0][1].height + _HEADER + _MARGIN
    columns = min(len(panels), 2 if width > 450 else 4)
    sheet = Image.new("RGB", (max(columns * width + _MARGIN, 1000), -(-len(panels) // columns) * height + 50), "white")
    pen, font, x = ImageDraw.Draw(sheet), ImageFont.load_default(14), float(_MARGIN)
    costs = {f"cost {cost:g}": tuple(map(int, rgb)) for cost, *rgb in _COSTS} if with_costs else {}
    for name, colour in (_KINDS | costs).items():
        pen.rectangle([x, 16, x + 14, 30], colour)
        pen.text((x + 19, 15), name, _INK, font)
        x += 36 + pen.textlength(name, font)
    for k, (title, image) in enumerate(panels):
        left, top = _MARGIN + k % columns * width, 46 + k // columns * height
        pen.text((left, top + 6), title, _INK, font)
        sheet.paste(image, (left, top + _HEADER))
    return sheet
