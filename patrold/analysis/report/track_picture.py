"""Draws the site with its graph and the robots' tracks: from above, and also at an angle if it has several storeys."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import pairwise

import numpy as np
from PIL import Image

from mapping.kernels import Floats, Ints
from patrold.analysis.display_points import COLOURS, NAMES, site_points, zone_outline
from patrold.analysis.report.charts import stretches, svg_points
from planners.building.layout import SAME_LEVEL, Landing
from planners.site import Site

_ROBOT_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#7b52ab", "#8c564b")
_MARKS = {"keep-out": "#b3261e", "slow": "#b8860b", "dock": "#1b7f3b", "unwalked": "#e0218a", "door": "#963caa"}
_SIZE = 900
_BORDER = 2.5
"""How much of the map is shown around the graph and the tracks, m."""
_MOST_LABELS = 45
_MOST_TRACK_POINTS = 40_000


def site_figures(site: Site, tracks: Mapping[str, Floats], unwalked: Sequence[Sequence[str]]) -> str:
    nodes = np.array([node.position for node in site.whole_graph])
    shown, margin = (
        np.concatenate([nodes, *tracks.values(), *([dock.position] for dock in site.graph.rules.docks)]),
        np.array([_BORDER, _BORDER, 0.55]),
    )
    shown = np.vstack([shown, *(shaft.middles for shaft in site.layout.shafts.values())])
    points, colours = site_points(site)
    inside = ((points >= np.nanmin(shown, axis=0) - margin) & (points <= np.nanmax(shown, axis=0) + margin)).all(axis=1)
    points, colours = points[inside], colours[inside] // 2 + 120
    levels, whole = sorted(site.graph.rules.levels, key=lambda level: level.elevation), (-math.inf, math.inf)
    bounds = pairwise([-math.inf, *(level.elevation - SAME_LEVEL for level in levels[1:]), math.inf])
    views = {escape(level.name): (_camera(0, 90), span) for level, span in zip(levels, bounds, strict=False)}
    views = views or {"From above": (_camera(0, 90), whole)}
    if np.ptp(nodes[:, 2]) > 1 and not levels:
        views["From the south-east"] = _camera(25, 38), whole
    figures = "".join(
        f"<figure><figcaption>{title}</figcaption>{_draw(site, points, colours, tracks, unwalked, *view)}</figure>"
        for title, view in views.items()
    )
    keys = [(name, _colour(k)) for k, name in enumerate(list(tracks)[: len(_ROBOT_COLOURS)])]
    keys += [(name, f"rgb{tuple(rgb)}") for name, rgb in zip(NAMES[:-1], (COLOURS // 2 + 120).tolist(), strict=False)]
    rules = site.graph.rules
    keys += [(f"{kind} zone", _MARKS[kind]) for kind in sorted({zone.kind for zone in rules.zones})]
    keys += [("dock", _MARKS["dock"])] * bool(rules.docks)
    keys += [("door or lift", _MARKS["door"])] * bool(site.layout)
    keys += [("edge never walked", _MARKS["unwalked"])] * bool(unwalked)
    legend = "".join(f'<span><i style="background:{colour}"></i>{escape(name)}</span>' for name, colour in keys)
    return f'<div class="row">{figures}</div><p class="legend">{legend}</p>'


def _colour(robot: int) -> str:
    return _ROBOT_COLOURS[robot % len(_ROBOT_COLOURS)]


def _camera(azimuth: float, elevation: float) -> Floats:
    """Return the rotation of a view from these angles, in degrees. Its columns point right, down and to the viewer."""
    a, e = math.radians(azimuth), math.radians(elevation)
    right = np.array([math.cos(a), math.sin(a), 0])
    eye = np.array([math.sin(a) * math.cos(e), -math.cos(a) * math.cos(e), math.sin(e)])
    return np.column_stack([right, np.cross(right, eye), eye])


def _draw(
    site: Site,
    points: Floats,
    colours: Ints,
    tracks: Mapping[str, Floats],
    unwalked: Sequence[Sequence[str]],
    camera: Floats,
    heights: tuple[float, float],
) -> str:
    """Draw what lies between these heights."""

    def is_shown(z: float) -> bool:
        return heights[0] <= z < heights[1]

    seen = points @ camera
    low, extent = seen[:, :2].min(axis=0), np.ptp(seen[:, :2], axis=0) + site.surface.grid.cell
    scale = _SIZE / extent.max()
    dot = math.ceil(1.3 * scale * site.surface.grid.cell)

    def project(xyz: Floats) -> Floats:
        return np.asarray(((xyz @ camera)[..., :2] - low) * scale + dot / 2)

    width, height = (extent * scale + dot).astype(int) + 1
    order = np.argsort(seen[:, 2], kind="stable")
    order = order[np.digitize(points[order, 2], heights) == 1]
    parts = [
        f'<image href="{_png(((seen[order, :2] - low) * scale).astype(int), colours[order], dot, width, height)}"/>'
    ]
    at = {node.name: project(np.array(node.position)) for node in site.whole_graph if is_shown(node.position[2])}
    for style, edges in {
        'class="edge"': site.whole_graph.edges,
        f'class="unwalked" stroke="{_MARKS["unwalked"]}"': unwalked,
    }.items():
        lines = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*at[a], *at[b]) for a, b in edges if a in at and b in at)
        parts.append(f'<path {style} d="{lines}"/>')
    for door in (door for door in site.layout.doorways if is_shown(door.a[2])):
        lift = site.layout.shafts[door.name].lift if isinstance(door, Landing) else None
        for corners in ([door.a, door.b], [(*corner, door.a[2]) for corner in lift.corners()] if lift else []):
            outline, title = svg_points(*project(np.reshape(corners, (-1, 3))).T), f"<title>{escape(door.name)}</title>"
            parts += [f'<polygon class="zone" color="{_MARKS["door"]}" points="{outline}">{title}</polygon>'] * bool(
                corners
            )
    for zone in (zone for zone in site.graph.rules.zones if not zone.heights or any(map(is_shown, zone.heights))):
        outline, title = svg_points(*project(zone_outline(site.ground, zone)).T), f"<title>{escape(zone.name)}</title>"
        parts.append(f'<polygon class="zone" color="{_MARKS[zone.kind]}" points="{outline}">{title}</polygon>')
    for k, track in enumerate(tracks.values()):
        line = project(recent := track[-_MOST_TRACK_POINTS // len(tracks) :])
        for part in stretches(np.digitize(recent[:, 2], heights) == 1):
            parts.append(f'<polyline class="track" stroke="{_colour(k)}" points="{svg_points(*line[part].T)}"/>')
    for dock in (dock for dock in site.graph.rules.docks if is_shown(dock.position[2])):
        (x, y), title = project(np.array(dock.position)) - 7, f"<title>{escape(dock.name)}</title>"
        parts.append(f'<rect fill="{_MARKS["dock"]}" x="{x:.1f}" y="{y:.1f}" width="14" height="14">{title}</rect>')
    for name, (x, y) in at.items():
        kind = "node bad" if name in site.unreachable else "node"
        parts.append(f'<circle class="{kind}" cx="{x:.1f}" cy="{y:.1f}" r="4"><title>{escape(name)}</title></circle>')
        if len(at) <= _MOST_LABELS:
            parts.append(f'<text class="label" x="{x:.1f}" y="{y - 10:.1f}">{escape(name)}</text>')
    return f'<svg class="site" viewBox="0 0 {width} {height}" role="img" aria-label="The site">{"".join(parts)}</svg>'


def _png(pixels: Ints, colours: Ints, dot: int, width: int, height: int) -> str:
    """Draw the points as a PNG, and return its data URL. They must be sorted far to near: the nearest takes a pixel."""
    nearest = np.full((height, width), -1)
    for dx, dy in np.ndindex(dot, dot):
        np.maximum.at(nearest, (pixels[:, 1] + dy, pixels[:, 0] + dx), np.arange(len(pixels)))
    palette = np.concatenate([colours, np.full((1, 3), 255, np.uint8)])
    buffer = io.BytesIO()
    Image.fromarray(palette[nearest]).save(buffer, "PNG")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
