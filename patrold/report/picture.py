"""The site with its graph and the robots' tracks: from above, and obliquely too where it has storeys."""

import base64
import io
import math
from collections.abc import Sequence
from html import escape

import numpy as np
from PIL import Image

from mapping.kernels import Floats, Ints
from mapping.terrain.spans import column_keys
from patrold.report.charts import svg_points
from planners.site import Site

_ROBOT_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#7b52ab", "#8c564b")
_GROUND = {"terrain": (214, 228, 214), "ramp or stairs": (240, 222, 176), "surmountable": (226, 190, 170)}
_NO_ROOM, _WALL = (236, 238, 240), (120, 128, 138)
_SIZE = 900
_BORDER = 2.5
"""How much of the map is shown around the graph and the tracks, m."""
_MOST_LABELS = 45
_MOST_TRACK_POINTS = 40_000


def site_figures(site: Site, tracks: Floats, names: Sequence[str]) -> str:
    nodes = np.array([node.position for node in site.whole_graph])
    shown = np.concatenate([nodes, tracks.reshape(-1, 3)])
    points, colours = _map_points(site, shown.min(axis=0), shown.max(axis=0))
    views = {"From above": _camera(0, 90)}
    if np.ptp(nodes[:, 2]) > 1:
        views["From the south-east"] = _camera(25, 38)
    figures = "".join(
        f"<figure><figcaption>{title}</figcaption>{_draw(site, points, colours, tracks, camera)}</figure>"
        for title, camera in views.items()
    )
    keys = [(name, _colour(k)) for k, name in enumerate(names[: len(_ROBOT_COLOURS)])]
    keys += [(name, f"rgb{rgb}") for name, rgb in (_GROUND | {"no room": _NO_ROOM, "wall": _WALL}).items()]
    legend = "".join(f'<span><i style="background:{colour}"></i>{escape(name)}</span>' for name, colour in keys)
    return f'<div class="row">{figures}</div><p class="legend">{legend}</p>'


def _colour(robot: int) -> str:
    return _ROBOT_COLOURS[robot % len(_ROBOT_COLOURS)]


def _camera(azimuth: float, elevation: float) -> Floats:
    """Columns: right, down, and towards the eye."""
    a, e = math.radians(azimuth), math.radians(elevation)
    right = np.array([math.cos(a), math.sin(a), 0])
    eye = np.array([math.sin(a) * math.cos(e), -math.cos(a) * math.cos(e), math.sin(e)])
    return np.column_stack([right, np.cross(right, eye), eye])


def _map_points(site: Site, low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """Floor and the foot of each wall, with colours. Ceilings, and the tops of walls, would hide the robots."""
    terrain, cell = site.terrain, site.surface.grid.cell
    palette = np.array([*_GROUND.values(), _WALL, _NO_ROOM], np.uint8)
    kinds = [np.where(terrain.regions == site.region, terrain.labels, len(palette) - 1)]
    points = [site.surface.xyz]
    for lift in np.arange(0, 0.5, cell):
        points.append(terrain.walls[:, :3] + (0, 0, lift))
        kinds.append(np.full(len(terrain.walls), len(_GROUND)))
    xyz, margin = np.concatenate(points), np.array([_BORDER, _BORDER, 0.55])
    inside = ((xyz >= low - margin) & (xyz <= high + margin)).all(axis=1)
    is_wall_top = np.isin(site.surface.keys, column_keys(site.surface.grid, terrain.walls)) & (site.surface.room < 0)
    inside[: len(is_wall_top)] &= ~is_wall_top
    return xyz[inside], palette[np.concatenate(kinds)[inside]]


def _draw(site: Site, points: Floats, colours: Ints, tracks: Floats, camera: Floats) -> str:
    seen = points @ camera
    low, extent = seen[:, :2].min(axis=0), np.ptp(seen[:, :2], axis=0) + site.surface.grid.cell
    scale = _SIZE / extent.max()
    dot = math.ceil(1.3 * scale * site.surface.grid.cell)

    def project(xyz: Floats) -> Floats:
        return np.asarray(((xyz @ camera)[..., :2] - low) * scale + dot / 2)

    width, height = (extent * scale + dot).astype(int) + 1
    order = np.argsort(seen[:, 2], kind="stable")
    parts = [
        f'<image href="{_png(((seen[order, :2] - low) * scale).astype(int), colours[order], dot, width, height)}"/>'
    ]
    at = {node.name: project(np.array(node.position)) for node in site.whole_graph}
    edges = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*at[a], *at[b]) for a, b in site.whole_graph.edges)
    parts.append(f'<path class="edge" d="{edges}"/>')
    for k, track in enumerate(project(tracks[-_MOST_TRACK_POINTS // tracks.shape[1] :]).swapaxes(0, 1)):
        parts.append(f'<polyline class="track" stroke="{_colour(k)}" points="{svg_points(*track.T)}"/>')
    for name, (x, y) in at.items():
        kind = "node bad" if name in site.unreachable else "node"
        parts.append(f'<circle class="{kind}" cx="{x:.1f}" cy="{y:.1f}" r="4"><title>{escape(name)}</title></circle>')
        if len(at) <= _MOST_LABELS:
            parts.append(f'<text class="label" x="{x:.1f}" y="{y - 10:.1f}">{escape(name)}</text>')
    return f'<svg class="site" viewBox="0 0 {width} {height}" role="img" aria-label="The site">{"".join(parts)}</svg>'


def _png(pixels: Ints, colours: Ints, dot: int, width: int, height: int) -> str:
    """Points come furthest first, and the nearest one takes each pixel."""
    nearest = np.full((height, width), -1)
    for dx, dy in np.ndindex(dot, dot):
        np.maximum.at(nearest, (pixels[:, 1] + dy, pixels[:, 0] + dx), np.arange(len(pixels)))
    palette = np.concatenate([colours, np.full((1, 3), 255, np.uint8)])
    buffer = io.BytesIO()
    Image.fromarray(palette[nearest]).save(buffer, "PNG")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
