"""Converts a terrain and a graph into the data that the console's page draws."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats
from mapping.terrain.regions import storey_cuts
from patrold.analysis.display_points import display_points, zone_outline
from planners.building.layout import SAME_LEVEL, Layout
from planners.graph.files import native_fields
from planners.graph.partial import PartialGraph
from planners.site import Site

MOST_POINTS = 4_000_000
"""A map with more points is thinned for the page, starting with the parts that are far from the reachable floor."""
_POINT = np.dtype([("xyz", "<f4", 3), ("kind", "u1"), ("cost", "u1"), ("spare", "u2")])
_ASIDE = np.array([0.35, 0.35, 0.15])
"""How far a drawn edge may deviate from the path that robots really drive, along x, y and z, m."""


@dataclass(frozen=True)
class Scene:
    about: dict[str, Any]
    points: bytes
    """Packed `_POINT` records, relative to `about["origin"]`. Points near the reachable floor come first."""


@lru_cache(maxsize=3)
def scene_of(terrain: Terrain, region: int | None) -> Scene:
    terrain = _with_every_level(terrain, region)
    shown, surface = display_points(terrain, region), terrain.surface
    close, far = np.flatnonzero(shown.is_close), np.flatnonzero(~shown.is_close)
    close = close[:: math.ceil(len(close) / MOST_POINTS * 1.25) or 1]
    order = np.concatenate([close, far[:: math.ceil(len(far) / (MOST_POINTS - len(close))) or 1]])
    low, high = shown.points[close].min(axis=0), shown.points[close].max(axis=0)
    origin, rows = np.round((low + high) / 2), np.zeros(len(order), _POINT)
    rows["xyz"], rows["kind"] = shown.points[order] - origin, shown.kinds[order]
    rows["cost"] = np.clip(50 * shown.costs[order], 0, 255)
    about = {
        "id": hashlib.sha256(rows.tobytes() + origin.tobytes()).hexdigest()[:16],
        "origin": origin.tolist(),
        "low": low.tolist(),
        "high": high.tolist(),
        "top": float(shown.points[:, 2].max()),
        "cell": surface.grid.cell,
        "count": len(rows),
        "close": len(close),
        "storeys": storey_cuts(surface.keys, surface.xyz[:, 2], terrain.regions == region)[:24],
    }
    return Scene(about, rows.tobytes())


def _with_every_level(terrain: Terrain, region: int | None) -> Terrain:
    """Show the largest floor of each level as part of the site, even before a lift leads there."""
    if region is None:
        return terrain
    regions = terrain.regions.copy()
    for elevation in terrain.elevations:
        here = terrain.regions[(np.abs(terrain.surface.xyz[:, 2] - elevation) < SAME_LEVEL) & (terrain.regions >= 0)]
        if len(here) and region not in here:
            regions[terrain.regions == np.bincount(here).argmax()] = region
    return replace(terrain, regions=regions)


@dataclass(frozen=True)
class SiteView:
    """The parts of a tab's view that seldom change: the map and the graph."""

    scene: Scene
    graph: dict[str, Any]

    @staticmethod
    def of_site(site: Site) -> "SiteView":
        return SiteView(
            scene_of(site.ground, site.ground_region), graph_view(site.ground, PartialGraph.of(site.whole_graph), site)
        )


def graph_view(terrain: Terrain, partial_graph: PartialGraph, site: Site | None) -> dict[str, Any]:
    """Describe the graph for the page. With a `site`, edges follow the driven paths and unreachable nodes say why."""
    at = {node.name: node.position for node in partial_graph.nodes}
    problems, layout = site.unreachable if site else {}, Layout(partial_graph.rules, terrain)
    if site:
        edges = [_straightened(drive.points).round(2).tolist() for drive in site.drives]
    else:
        edges = [[at[a], at[b]] for a, b in partial_graph.edges or ()]
    return {
        "nodes": [native_fields(node) | {"problem": problems.get(node.name)} for node in partial_graph.nodes],
        "edges": edges,
        "failed": [[at[a], at[b]] for a, b in partial_graph.edges or () if a in problems or b in problems],
        "zones": [
            zone.model_dump() | {"outline": zone_outline(terrain, zone).tolist()} for zone in partial_graph.rules.zones
        ],
        "docks": [dock.model_dump() for dock in partial_graph.rules.docks],
        "levels": [level.model_dump() for level in partial_graph.rules.levels],
        "doors": [{"name": name, "ends": [door.a, door.b]} for name, door in layout.doors.items()],
        "lifts": [
            {
                "name": name,
                "cars": [[(*corner, z) for corner in shaft.lift.corners()] for *_, z in shaft.middles],
                "doors": [[door.a, door.b] for door in shaft.landings],
            }
            for name, shaft in layout.shafts.items()
        ],
        "one_way": [
            {"ends": rule.ends, "line": [at[end] for end in rule.ends]}
            for rule in partial_graph.rules.edge_rules
            if rule.one_way and at.keys() >= {*rule.ends}
        ],
        "layers": [
            {
                "name": layer.name,
                "good": layer.good,
                "bad": layer.bad,
                "samples": layer.samples[:: 1 + len(layer.samples) // 2000],
            }
            for layer in partial_graph.rules.layers
        ],
    }


def _straightened(points: Floats) -> Floats:
    """Simplify a polyline with the Douglas-Peucker algorithm, to within `_ASIDE`."""
    offsets, chord = (points - points[0]) / _ASIDE, (points[-1] - points[0]) / _ASIDE
    gaps = np.linalg.norm(offsets - np.outer(offsets @ chord / max(chord @ chord, 1e-9), chord), axis=1)
    if gaps[corner := int(gaps.argmax())] <= 1:
        return points[[0, -1]]
    return np.concatenate([_straightened(points[: corner + 1])[:-1], _straightened(points[corner:])])
