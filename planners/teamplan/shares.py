"""Sharing the nodes out among robots that differ. Each kind then plans its own tours on its own roadmap.

No robot knows the ways that another kind can take, so this rests only on what all have alike: the graph as the user
gave it, and what each robot says of its speed and of the nodes that it cannot reach.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from planners.site import Site
from planners.teamplan.annealing import draw
from planners.teamplan.circuit import shortest_circuit
from planners.teamplan.timing import Demands, make_demands, tardiness
from protocol.messages import Ability

_EFFORT = 40_000_000
_MOVES_PER_NODE = 1500
_MOST_RESTARTS = 12
_NEAR = 6
_LONGEST_RUN = 5
_STOREYS_APART = (1.0, 1.0, 5.0)


class Share(NamedTuple):
    owner: Ability
    interval: float
    """About how often the owner will come by, s."""


@lru_cache(maxsize=8)
def share_out(site: Site, team: tuple[Ability, ...]) -> dict[str, Share]:
    """For each node that some robot can reach. `team` has an entry for each robot, in an order that all agree on."""
    names = list(site.whole_graph.nodes)
    able = np.array([[not int(robot.barred, 16) >> k & 1 for k in range(len(names))] for robot in team])
    nodes = np.flatnonzero(able.any(axis=0))
    if not len(nodes):
        return {}
    distance = np.ascontiguousarray(_outline_distances(site)[np.ix_(nodes, nodes)])
    order = shortest_circuit(distance, 0)
    nodes, distance = nodes[order], np.ascontiguousarray(distance[np.ix_(order, order)])
    able, speeds = np.ascontiguousarray(able[:, nodes]), np.array([robot.speed for robot in team])
    demands = make_demands([site.whole_graph.nodes[names[k]] for k in nodes])
    near = np.ascontiguousarray(np.argsort(distance, axis=1, kind="stable")[:, : 1 + _NEAR])
    moves = min(_MOVES_PER_NODE * len(nodes), _EFFORT // len(nodes))
    attempts = max(1, min(_MOST_RESTARTS, _EFFORT // len(nodes) // moves))
    trials = []
    for attempt in range(attempts):
        owners = _first_cut(distance, able, speeds, attempt * len(nodes) // attempts)
        trials.append((_improve(distance, demands, near, able, speeds, owners, moves, attempt), attempt, owners))
    owners = min(trials, key=lambda trial: trial[:2])[2]
    laps = [_lap(distance, demands, owners, robot, speed) for robot, speed in enumerate(speeds)]
    return {names[node]: Share(team[owner], laps[owner]) for node, owner in zip(nodes, owners, strict=True)}


def _outline_distances(site: Site) -> Floats:
    """Along the user's edges. Where there are none, each node is joined to its nearest, through walls if need be."""
    given = {node.name: node.position for node in site.outline.nodes}
    number = {name: k for k, name in enumerate(site.whole_graph.nodes)}
    points = np.nan_to_num([given[name] for name in number]) * (1 if site.outline.edges else np.array(_STOREYS_APART))
    squared = sum((points[:, None, axis] - points[:, axis]) ** 2 for axis in range(3))
    direct = np.maximum(1, np.rint(np.sqrt(squared) * 64)) / 64
    pairs = {(number[a], number[b]) for a, b in site.outline.edges or () if a in number and b in number}
    if not pairs:
        pairs = {(a, b) for a, row in enumerate(np.argsort(direct, kind="stable")[:, :4].tolist()) for b in row}
    # A user's edges need not join everything; the tree does, at a price.
    tree = set(zip(*(ends.tolist() for ends in minimum_spanning_tree(direct).nonzero()), strict=True)) - pairs
    rows, columns = np.array([*sorted(pairs), *sorted(tree)]).T
    lengths = direct[rows, columns] * np.where(np.arange(len(rows)) < len(pairs), 1, 64 if site.outline.edges else 1)
    matrix = coo_array((lengths, (rows.astype(np.int32), columns.astype(np.int32))), direct.shape).tocsr()
    return np.asarray(dijkstra(matrix, directed=False))


def _first_cut(distance: Floats, able: Mask, speeds: Floats, turn: int) -> Ints:
    """Stretches of the circuit in proportion to speed. A node that its robot cannot reach goes to one that can."""
    count = len(distance)
    owners = np.roll(np.searchsorted(np.cumsum(speeds), (np.arange(count) + 0.5) / count * math.fsum(speeds)), turn)
    for node in np.flatnonzero(~able[owners, np.arange(count)]):
        gaps = np.where(able[owners, node], distance[node], np.inf)
        owners[node] = owners[gaps.argmin()] if np.isfinite(gaps.min()) else able[:, node].argmax()
    return owners


@inlined
def _lap(distance: Floats, demands: Demands, owners: Ints, robot: int, speed: float) -> float:
    """Seconds for a robot's nodes, taken in the order of the circuit."""
    first = last = -1
    time = 0.0
    for node in range(len(owners)):
        if owners[node] == robot:
            time += demands.stays[node] + (distance[last, node] / speed if last >= 0 else 0.0)
            first, last = node if first < 0 else first, node
    return time + distance[last, first] / speed if first != last else 0.0


@inlined
def _burden(distance: Floats, demands: Demands, owners: Ints, robot: int, speed: float) -> float:
    lap, total = _lap(distance, demands, owners, robot, speed), 0.0
    for node in range(len(owners)):
        if owners[node] == robot:
            total += demands.priorities[node] * lap + tardiness(demands, node, lap)
    return total * math.sqrt(lap)


@kernel
def _improve(
    distance: Floats, demands: Demands, near: Ints, able: Mask, speeds: Floats, owners: Ints, moves: int, seed: int
) -> float:
    """Hand runs of nodes from one robot to another, in place, and return the team's burden."""
    burdens, handed, state = np.zeros(len(speeds)), np.zeros(_LONGEST_RUN, np.int64), seed + 1
    for robot in range(len(speeds)):
        burdens[robot] = _burden(distance, demands, owners, robot, speeds[robot])
    for move in range(moves):
        state, start = draw(state, len(owners))
        state, pick = draw(state, near.shape[1])
        state, anyone = draw(state, len(speeds))
        state, run = draw(state, _LONGEST_RUN)
        giver, taker, count = owners[start], owners[near[start, pick]] if pick else anyone, 0
        for step in range(run + 1 if giver != taker else 0):
            node = (start + step) % len(owners)
            if owners[node] == giver and able[taker, node]:
                owners[node], handed[count] = taker, node
                count += 1
        if count:
            lighter = _burden(distance, demands, owners, giver, speeds[giver])
            heavier = _burden(distance, demands, owners, taker, speeds[taker])
            state, luck = draw(state, 1000)
            allowance = 0.5 * (1 - move / moves) ** 2 * (luck / 1000) ** 2
            if lighter + heavier <= (burdens[giver] + burdens[taker]) * (1 + allowance):
                burdens[giver], burdens[taker] = lighter, heavier
            else:
                for k in range(count):
                    owners[handed[k]] = giver
    return float(burdens.sum())
