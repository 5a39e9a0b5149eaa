"""The paper's rule, run by ghosts: robots that have no bodies, turn at once, and hear each other perfectly."""

import numpy as np

from mapping.kernels import Floats
from planners import PatrolGraph

STEP = 0.1


def ghost_tracks(graph: PatrolGraph, robots: int, speed: float, reach: float, duration: float, seed: int) -> Floats:
    """Return each ghost's position at every step. Ghosts move in straight lines, and start on nodes.

    Each heads for the idlest neighbour of its last node. It gives its goal up if another is there first, or has the
    same goal and is nearer.
    """
    rng, names = np.random.default_rng(seed), list(graph.nodes)
    places, priorities = np.array([node.position for node in graph]), np.array([node.priority for node in graph])
    neighbours = [np.array([names.index(other) for other in graph.neighbours(name)]) for name in names]
    last = rng.choice(len(names), robots, replace=robots > len(names))
    goals, at, visited_at = last.copy(), places[last], np.zeros(len(names))
    tracks, ahead = np.empty((round(duration / STEP), robots, 3)), np.tri(robots, k=-1, dtype=bool)
    for step, track in enumerate(tracks):
        now, distances = step * STEP, np.linalg.norm(at[:, None] - places, axis=2)
        is_there, to_go = distances <= reach, distances[np.arange(robots), goals]
        visited_at[is_there.any(axis=0)] = now
        last = np.where(is_there.any(axis=1), distances.argmin(axis=1), last)
        is_nearer = (to_go < to_go[:, None]) | ((to_go == to_go[:, None]) & ahead)
        for robot in np.flatnonzero((visited_at[goals] == now) | (is_nearer & (goals == goals[:, None])).any(axis=1)):
            choices = neighbours[last[robot]][neighbours[last[robot]] != goals[robot]]
            idleness = priorities[choices] * (now - visited_at[choices])
            goals[robot] = rng.choice(choices[idleness == idleness.max()]) if len(choices) else last[robot]
        way = places[goals] - at
        track[:] = at = at + way * np.minimum(1, speed * STEP / (np.linalg.norm(way, axis=1, keepdims=True) + 1e-9))
    return tracks
