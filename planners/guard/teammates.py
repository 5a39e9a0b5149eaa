"""What teammates' announced walks mean for this robot: who comes where, and which moves would meet them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints
from planners.guard.conflicts import bad_starts
from planners.guard.places import Places
from planners.knowledge import Knowledge

_MOST_ANNOUNCED = 4


class TheirWalk(NamedTuple):
    nodes: list[int]
    """The node that it came from, its goal, and those after it."""
    times: list[float]
    slowness: float
    """Its driving times over this robot's."""
    barred: int


def their_walks(known: Knowledge, places: Places) -> list[TheirWalk]:
    walks = []
    for mate in known.team:
        if mate.path and (intent := mate.intent) and intent.walk and intent.ability:
            stops = [(places.numbers[name], time) for name, time in intent.walk if name in places.numbers]
            times = [max(0.0, time - (known.now - mate.intent_at)) for _, time in stops]
            slowness, barred = places.network.pace.speed / intent.ability.speed, int(intent.ability.barred, 16)
            walks += [TheirWalk([node for node, _ in stops], times, slowness, barred)] * (len(stops) > 1)
    return walks


def announced_visits(places: Places, walks: list[TheirWalk]) -> Floats:
    """Return `Outlook.announced`."""
    visits: dict[int, list[float]] = {}
    for walk in walks:
        for (a, b), time in zip(pairwise(walk.nodes), walk.times[1:], strict=True):
            visits.setdefault(b, []).append(time)
            if a != b and (a, b) in places.moves:
                visits.setdefault(int(places.network.ways[places.moves[a, b]]), []).append(time)
    announced = np.full((len(places.deadlines), _MOST_ANNOUNCED), math.inf)
    for place, times in visits.items():
        announced[place, : len(times)] = sorted(times)[:_MOST_ANNOUNCED]
    return announced


def meetings(places: Places, walks: list[TheirWalk]) -> tuple[Ints, Floats]:
    """Return the `bad_starts` for each teammate's current move, and for a wait at the end of it.

    Its later moves are not kept free. They often change, and robots would wait for each other in vain.
    """
    departures = []
    for (start, goal, *_), (_, arrival, *_), *_ in walks:
        if (move := places.moves.get((start, goal))) is not None:
            departures.append((arrival - places.network.durations[move], move))
        departures.append((arrival, places.moves[goal, goal]))
    times, moves = np.reshape(sorted(departures), (-1, 2)).T.copy()
    return bad_starts(places.conflicts, moves.astype(np.int64), times)


def rivals(places: Places, walks: list[TheirWalk], which: Ints, mine: Floats, in_time: Floats) -> Ints:
    """Count for each of these places the teammates that are nearer than `mine`, and can go there after their walk."""
    count, bits = np.zeros(len(which), np.int64), places.roadmap.site.bits
    for walk in walks:
        is_nearer = walk.times[1] + walk.slowness * places.time_to(walk.nodes[1], which) < mine
        if walk.barred:
            is_nearer &= [not walk.barred & (bits[a] | bits[b]) for a, b in places.network.ends[which].tolist()]
        count += is_nearer & (walk.times[-1] + walk.slowness * places.time_to(walk.nodes[-1], which) <= in_time)
    return count
