"""Divides the nodes among the robots of a mixed team. Each kind of robot then plans its own tours on its own roadmap.

A robot does not know which paths another kind can take. So the division uses only what all robots have in common: the
graph as the user gave it, and each robot's announced speed and unreachable nodes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from mapping.kernels import Floats, Ints, Mask, inlined, kernel
from planners.site import Site
from planners.teamplan.annealing import draw
from planners.teamplan.tour_cost import Demands, make_demands, tardiness
from planners.teamplan.travelling_salesman import shortest_circuit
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
    """The expected time between the owner's visits, s."""


class Worker(NamedTuple):
    ability: Ability
    home: int | None
    """The index of a node that the robot is near, if known."""


@lru_cache(maxsize=8)
def share_out(site: Site, team: tuple[Worker, ...]) -> dict[str, Share]:
    """Return the owner of each node that some robot can reach. All robots must pass `team` in the same order.

    Territories are first found without regard to where the robots are. They are then assigned by the least sum of
    squared distances, so that robots need not pass each other in a corridor. Finally their borders are adjusted to suit
    the new owners.
    """
    draft = _draft(site, tuple(worker.ability for worker in team))
    if draft is None:
        return {}
    job, owners, robots = draft.job, draft.owners.copy(), np.arange(len(team))
    if all(worker.home is not None and worker.home < len(draft.from_anywhere) for worker in team):
        ways, seats = draft.from_anywhere[[worker.home or 0 for worker in team]], np.unique(owners)
        gaps = np.column_stack([ways[:, owners == seat].mean(axis=1) for seat in seats]).round(1)
        unfit = np.column_stack([(~job.able[:, owners == seat]).sum(axis=1) for seat in seats])
        takers, taken = linear_sum_assignment(gaps**2 + unfit * gaps.max() ** 2)
        robots[seats[taken]] = takers
        owners = _within_reach(job, robots[owners])
        _improve(job, owners, draft.moves // 4, 0.02, 0)
    laps = [_lap(job, owners, robot) for robot in range(len(team))]
    return {name: Share(team[owner].ability, laps[owner]) for name, owner in zip(draft.names, owners, strict=True)}


class _Job(NamedTuple):
    """The input of the search for a division. Nodes are numbered in the order of a short circuit through them all."""

    distance: Floats
    demands: Demands
    near: Ints
    able: Mask
    speeds: Floats


class _Draft(NamedTuple):
    job: _Job
    names: list[str]
    owners: Ints
    moves: int
    from_anywhere: Floats
    """The distance from each node of the whole graph to each node of `job`."""


@lru_cache(maxsize=4)
def _draft(site: Site, team: tuple[Ability, ...]) -> _Draft | None:
    graph, whole = list(site.whole_graph), _outline_distances(site)
    able = np.array([[not int(robot.barred, 16) >> k & 1 for k in range(len(graph))] for robot in team])
    nodes = np.flatnonzero(able.any(axis=0))
    if not len(nodes):
        return None
    nodes = nodes[shortest_circuit(np.ascontiguousarray(whole[np.ix_(nodes, nodes)]), 0)]
    distance, speeds = np.ascontiguousarray(whole[np.ix_(nodes, nodes)]), np.array([robot.speed for robot in team])
    near = np.ascontiguousarray(np.argsort(distance, axis=1, kind="stable")[:, : 1 + _NEAR])
    job = _Job(distance, make_demands(graph[k] for k in nodes), near, np.ascontiguousarray(able[:, nodes]), speeds)
    moves = min(_MOVES_PER_NODE * len(nodes), _EFFORT // len(nodes))
    attempts = max(1, min(_MOST_RESTARTS, _EFFORT // len(nodes) // moves))
    stretches = np.searchsorted(np.cumsum(speeds), (np.arange(len(nodes)) + 0.5) / len(nodes) * math.fsum(speeds))
    cuts = [_within_reach(job, np.roll(stretches, k * len(nodes) // attempts)) for k in range(attempts)]
    best = int(np.argmin([_improve(job, owners, moves, 0.5, k) for k, owners in enumerate(cuts)]))
    return _Draft(job, [graph[k].name for k in nodes], cuts[best], moves, whole[:, nodes])


def _outline_distances(site: Site) -> Floats:
    """Estimate the distances between all nodes along the user's edges, without using the terrain.

    If the user gave no edges, each node is joined to its nearest neighbours, even through walls.
    """
    given = {node.name: node.position for node in site.given_graph.nodes}
    number = {name: k for k, name in enumerate(site.whole_graph.nodes)}
    points = np.nan_to_num([given[name] for name in number]) * (
        1 if site.given_graph.edges else np.array(_STOREYS_APART)
    )
    squared = sum((points[:, None, axis] - points[:, axis]) ** 2 for axis in range(3))
    direct = np.maximum(1, np.rint(np.sqrt(squared) * 64)) / 64
    pairs = {(number[a], number[b]) for a, b in site.given_graph.edges or () if a in number and b in number}
    if not pairs:
        pairs = {(a, b) for a, row in enumerate(np.argsort(direct, kind="stable")[:, :4].tolist()) for b in row}
    # The edges may leave the graph disconnected, so add a spanning tree, made costly if the user gave edges.
    tree = set(zip(*(ends.tolist() for ends in minimum_spanning_tree(direct).nonzero()), strict=True)) - pairs
    rows, columns = np.array([*sorted(pairs), *sorted(tree)]).T
    lengths = direct[rows, columns] * np.where(
        np.arange(len(rows)) < len(pairs), 1, 64 if site.given_graph.edges else 1
    )
    matrix = coo_array((lengths, (rows.astype(np.int32), columns.astype(np.int32))), direct.shape).tocsr()
    return np.asarray(dijkstra(matrix, directed=False))


def _within_reach(job: _Job, owners: Ints) -> Ints:
    """Reassign each node that its owner cannot reach to the robot with the nearest territory that can."""
    for node in np.flatnonzero(~job.able[owners, np.arange(len(owners))]):
        gaps = np.where(job.able[owners, node], job.distance[node], np.inf)
        owners[node] = owners[gaps.argmin()] if np.isfinite(gaps.min()) else job.able[:, node].argmax()
    return owners


@inlined
def _lap(job: _Job, owners: Ints, robot: int) -> float:
    """Return the time that a robot needs for one lap of its nodes, in circuit order, s."""
    distance, demands, speed = job.distance, job.demands, job.speeds[robot]
    first = last = -1
    time = 0.0
    for node in range(len(owners)):
        if owners[node] == robot:
            time += demands.stays[node] + (distance[last, node] / speed if last >= 0 else 0.0)
            first, last = node if first < 0 else first, node
    return time + distance[last, first] / speed if first != last else 0.0


@inlined
def _burden(job: _Job, owners: Ints, robot: int) -> float:
    lap, total, demands = _lap(job, owners, robot), 0.0, job.demands
    for node in range(len(owners)):
        if owners[node] == robot:
            total += demands.priorities[node] * lap + tardiness(demands, node, lap)
    return total * math.sqrt(lap)


@kernel
def _improve(job: _Job, owners: Ints, moves: int, heat: float, seed: int) -> float:
    """Improve `owners` in place by moving runs of nodes between robots (annealing). Return the team's total cost."""
    near, able, speeds = job.near, job.able, job.speeds
    burdens, handed, state = np.zeros(len(speeds)), np.zeros(_LONGEST_RUN, np.int64), seed + 1
    for robot in range(len(speeds)):
        burdens[robot] = _burden(job, owners, robot)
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
            lighter = _burden(job, owners, giver)
            heavier = _burden(job, owners, taker)
            state, luck = draw(state, 1000)
            allowance = heat * (1 - move / moves) ** 2 * (luck / 1000) ** 2
            if lighter + heavier <= (burdens[giver] + burdens[taker]) * (1 + allowance):
                burdens[giver], burdens[taker] = lighter, heavier
            else:
                for k in range(count):
                    owners[handed[k]] = giver
    return float(burdens.sum())
