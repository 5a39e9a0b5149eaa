"""The paper's second graph builder, which places nodes along recorded robot trajectories."""

import networkx as nx
import numpy as np
from scipy.spatial import cKDTree

from mapping import InputError, Terrain
from mapping.kernels import Floats, Ints, as_point
from planners.graph import Node
from planners.graph.partial import PartialGraph
from planners.search.polyline import Polyline

_BESIDE, _SENSOR_HEIGHT = 0.7, 2.0
"""A trajectory may lie this far beside floor that the robot fits on, and this far above it, m."""
_GROWTH = 1.2


def from_trajectories(tracks: list[Floats], terrain: Terrain, spacing: float) -> tuple[PartialGraph, float]:
    """Return the graph, and the fraction of the trajectories that lies on the drivable region that it covers."""
    samples = np.concatenate([_resampled(track, spacing / 4) for track in tracks])
    cells = _on_the_floor(samples, terrain)
    if not (cells >= 0).any():
        raise InputError("no part of the trajectories is on drivable floor; they must be in the map's frame")
    region = np.bincount(terrain.regions[cells[cells >= 0]]).argmax()
    points = terrain.surface.xyz[cells[(cells >= 0) & (terrain.regions[cells] == region)]]
    places = _voxel_filtered(points, spacing)

    index, radius, graph = cKDTree(places), 1.2 * spacing, nx.empty_graph(len(places))
    graph.add_edges_from(index.query_pairs(radius))
    parts = nx.utils.UnionFind(graph)
    for edge in graph.edges:
        parts.union(*edge)
    while not nx.is_connected(graph):
        radius *= _GROWTH
        for a, b in sorted(
            index.query_pairs(radius), key=lambda pair: np.linalg.norm(places[pair[0]] - places[pair[1]])
        ):
            if parts[a] != parts[b]:
                parts.union(a, b)
                graph.add_edge(a, b)
    nodes = [Node(f"n{k + 1}", as_point(place.round(3))) for k, place in enumerate(places)]
    return PartialGraph(nodes, sorted((nodes[a].name, nodes[b].name) for a, b in graph.edges)), len(points) / len(
        samples
    )


def _resampled(track: Floats, step: float) -> Floats:
    line = Polyline.through(track)
    arcs = np.linspace(0, line.length, 2 + min(10**6, int(line.length / step)))
    return np.column_stack([np.interp(arcs, line.arcs, column) for column in line.points.T])


def _on_the_floor(samples: Floats, terrain: Terrain) -> Ints:
    """For each sample the drivable cell under it, or -1."""
    drivable, squash = np.flatnonzero(terrain.regions >= 0), np.array([1, 1, _BESIDE / _SENSOR_HEIGHT])
    xyz, cells = terrain.surface.xyz[drivable], np.full(len(samples), -1)
    for k, near in enumerate(cKDTree(xyz * squash).query_ball_point(samples * squash, 1.2 * _BESIDE)):
        offsets = (samples[k] - xyz[near]) * squash
        if (below := offsets[:, 2] > -0.3 * squash[2]).any():
            cells[k] = drivable[near][below][np.linalg.norm(offsets[below], axis=1).argmin()]
    return cells


def _voxel_filtered(points: Floats, spacing: float) -> Floats:
    """Downsample to one point per voxel: the one closest to the mean of the voxel's points.

    If two such points lie close together on either side of a voxel border, only the fuller voxel's is kept.
    """
    _, voxels, counts = np.unique(np.floor(points / spacing), axis=0, return_inverse=True, return_counts=True)
    kept = np.empty((0, 3))
    for voxel in np.argsort(-counts, kind="stable"):
        members = points[voxels.ravel() == voxel]
        place = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
        if np.linalg.norm(kept - place, axis=1).min(initial=np.inf) > 0.6 * spacing:
            kept = np.vstack([kept, place])
    return kept[np.lexsort(kept.T[::-1])]
