"""The search for a robot's next walk: it tries random walks, and keeps the one that is worth most.

A visit is worth more the longer its place has waited, and less the later it comes or the sooner a teammate would come
anyway. Meeting a teammate costs, and so does being late at a pressing place. Times are seconds from now.
"""

import math
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, copy_into, index, inlined, kernel
from planners.guard.places import Network
from planners.teamplan.annealing import draw
from planners.teamplan.tour_cost import corner

_LONGEST_WALK = 24
LONGEST_WAIT = 25.0
"""A robot waits at a node for its teammates for about this long at most, s."""
_TRIALS = 60
_HORIZON = 2.5
"""A walk is rated for this many times `Outlook.patience`, and for at least `_SHORTEST_WALK` moves."""
_SHORTEST_WALK = 4
_MEETING_COST, _LOYALTY = 12.0, 0.4
"""The cost of meeting a teammate, and the reward for keeping to the announced walk. A typical visit is worth 2."""


class Outlook(NamedTuple):
    """What a robot knows of the places and of its teammates' walks, at one moment."""

    last: Floats
    """When each place was last visited, which is before 0."""
    appeal: Floats
    """The robot's own random factor on the worth of each place."""
    announced: Floats
    """(places, most) when teammates mean to visit each place, in order and padded with infinity."""
    bad_counts: Ints
    bad_starts: Floats
    """What `conflicts.bad_starts` returns for the teammates' walks."""
    pressing: Ints
    """The places that this robot must reach in time."""
    due: Floats
    """(pressing, 3) when each is due, how soon after a visit it is due again, and the cost of a second's lateness."""
    interval: float
    """The typical time between two visits to a node."""
    patience: float
    """A visit that is this far ahead is worth 1/e of one that is made now."""
    may_wait: float
    """How much longer the robot may wait where it is."""


class _Trial(NamedTuple):
    walk: Ints
    times: Floats
    visited: Floats
    """When the walk has last been at each place; minus infinity if it has not."""
    due: Floats


@kernel
def best_walk(
    network: Network, outlook: Outlook, node: int, came_by: int, planned: Ints, targets: Ints, seed: int
) -> tuple[Ints, Floats]:
    """Return the moves of a walk from `node`, and the time of arrival by each.

    `came_by` is the move just made, or -1, and `planned` is the rest of the walk that it belonged to. Each trial keeps
    the start of the best walk so far, may then head for one of the `targets`, and goes on by greedy random choices.
    """
    trial = _Trial(
        np.zeros(_LONGEST_WALK, np.int64),
        np.zeros(_LONGEST_WALK),
        np.full(len(outlook.last), -np.inf),
        np.zeros(len(outlook.pressing)),
    )
    best, times = trial.walk.copy(), trial.times.copy()
    size, worth, state = len(planned), -np.inf, seed
    copy_into(best, planned, size)
    for attempt in range(_TRIALS):
        state, kept = draw(state, size + 1)
        state, early = draw(state, 3)
        state, pick = draw(state, 2 * len(targets) + 1)
        kept = size if attempt == 0 else kept // 3 if early else kept
        target = targets[pick] if pick < len(targets) and attempt else -1
        copy_into(trial.walk, best, kept)
        state, steps, value = _try_walk(network, outlook, trial, node, came_by, kept, target, state)
        if len(planned) and steps and trial.walk[0] == planned[0]:
            value += _LOYALTY
        if value > worth:
            best, times, size, worth = trial.walk.copy(), trial.times.copy(), steps, value
    return best[:size], times[:size]


@inlined
def _try_walk(
    network: Network, outlook: Outlook, trial: _Trial, node: int, move: int, kept: int, target: int, state: int
) -> tuple[int, int, float]:
    """Complete a walk whose first `kept` moves are given. Return the random state, its length and its worth."""
    now, worth, steps, start, waits_until = 0.0, 0.0, 0, node, outlook.may_wait
    for k in range(len(trial.due)):
        trial.due[k] = outlook.due[k, 0]
    trial.visited[node] = 0.0
    horizon, most_steps = _HORIZON * outlook.patience, _LONGEST_WALK if network.exits[node, 0] >= 0 else 0
    while steps < most_steps and (now < horizon or steps < _SHORTEST_WALK):
        onward, wait = trial.walk[steps] if steps < kept else _towards(network, node, target), _wait_at(network, node)
        if onward < 0:
            state, onward = _greedy_leg(network, outlook, trial, node, move, now, state)
        state, luck = draw(state, 4)
        if steps >= kept and luck and _delay(outlook, onward, now) > 0:
            onward = wait
        if onward == wait and not (now < waits_until and _is_anyone_near(network, outlook, node, now)):
            state, onward = _greedy_leg(network, outlook, trial, node, move, now, state)
            kept = 0
        then, node, way = now + _duration(network, move, onward), network.to[onward], network.ways[onward]
        worth += _move_worth(network, outlook, trial, onward, now, then)
        for k in range(len(trial.due)):
            if outlook.pressing[k] == node or outlook.pressing[k] == way:
                worth -= outlook.due[k, 2] * max(0.0, then - trial.due[k])
                trial.due[k] = then + outlook.due[k, 1]
        target = -1 if target in (node, way) else target
        trial.walk[steps], trial.times[steps], move, steps = onward, then, onward, steps + 1
        trial.visited[node] = trial.visited[way] = now = then + network.stays[node] * (move != wait)
        waits_until = waits_until if move == wait else now + LONGEST_WAIT
    trial.visited[start] = -math.inf
    for k in range(steps):
        trial.visited[network.to[trial.walk[k]]] = trial.visited[network.ways[trial.walk[k]]] = -math.inf
    return state, steps, worth - _lateness_afterwards(network, outlook, trial.due, node, now)


@inlined
def _wait_at(network: Network, node: int) -> int:
    return len(network.legs.to) + node


@inlined
def _duration(network: Network, before: int, move: int) -> float:
    is_corner = before >= 0 and max(before, move) < len(network.legs.to)
    turning = corner(network.legs, network.pace, before, move)[0] if is_corner else 0.0
    return max(0.5, network.durations[move] + turning)


@inlined
def _towards(network: Network, node: int, place: int) -> int:
    """Return the first leg of the quickest way to visit a place, or -1 if there is nothing to do."""
    if place < 0:
        return -1
    a, b = network.ends[place, 0], network.ends[place, 1]
    if a != b and (node == a or (node == b and not network.is_one_way[place])):
        leg = place - len(network.stays)
        return leg + (len(network.legs.to) // 2 if network.to[leg] == node else 0)
    return index(network.legs.first[node, a if _begins_at_a(network, node, place) else b])


@inlined
def _begins_at_a(network: Network, node: int, place: int) -> bool:
    a, b = network.ends[place, 0], network.ends[place, 1]
    return bool(network.is_one_way[place] or network.times[node, a] <= network.times[node, b])


@inlined
def _greedy_leg(
    network: Network, outlook: Outlook, trial: _Trial, node: int, before: int, now: float, state: int
) -> tuple[int, int]:
    best, chosen = -math.inf, -1
    for leg in network.exits[node]:
        if leg >= 0:
            time = _duration(network, before, leg)
            state, luck = draw(state, 1000)
            rate = _move_worth(network, outlook, trial, leg, now, now + time) * (200 + luck)
            rate /= time + network.stays[network.to[leg]]
            if rate > best:
                best, chosen = rate, leg
    return state, chosen


@inlined
def _is_anyone_near(network: Network, outlook: Outlook, node: int, now: float) -> bool:
    for leg in network.exits[node]:  # noqa: SIM110 - numba has no `any` of a generator
        if leg >= 0 and _delay(outlook, leg, now) > 0:
            return True
    return False


@inlined
def _delay(outlook: Outlook, move: int, start: float) -> float:
    """How much earlier or later a move would have to begin so as to meet no teammate, s."""
    delay = 0.0
    for k in range(outlook.bad_counts[move]):
        delay = max(delay, min(start - outlook.bad_starts[move, k, 0], outlook.bad_starts[move, k, 1] - start))
    return delay


@inlined
def _move_worth(network: Network, outlook: Outlook, trial: _Trial, move: int, start: float, end: float) -> float:
    node, way = network.to[move], network.ways[move]
    visits = _visit_worth(network, outlook, trial, node, end)
    visits += _visit_worth(network, outlook, trial, way, end) if way != node else 0.0
    meeting = _MEETING_COST * min(1.0, _delay(outlook, move, start) / network.pace.meeting)
    return visits * math.exp(-end / outlook.patience) - meeting * math.exp(-2 * start / outlook.patience)


@inlined
def _visit_worth(network: Network, outlook: Outlook, trial: _Trial, place: int, time: float) -> float:
    """What a visit saves of the place's squared idleness, summed over all later time with the discount."""
    if network.priorities[place] == 0:
        return 0.0
    before, after = max(outlook.last[place], trial.visited[place]), math.inf
    for theirs in outlook.announced[place]:
        if theirs > time:
            after = theirs
            break
        before = max(before, theirs)
    rate = network.priorities[place] * outlook.appeal[place] / outlook.interval
    idleness, patience = rate * (time - before), outlook.patience
    worth = 2 * idleness * (idleness + 2 * rate * patience) / (1 + 2 * patience / outlook.interval)
    return float(worth if after == math.inf else worth * (1 - math.exp((time - after) / outlook.patience)))


@inlined
def _lateness_afterwards(network: Network, outlook: Outlook, due: Floats, node: int, now: float) -> float:
    """The cost of being late if, after its walk, the robot drove to each pressing place in turn."""
    cost = 0.0
    while True:
        k = -1
        for other in range(len(due)):
            k = other if due[other] < (math.inf if k < 0 else due[k]) else k
        if k < 0:
            return cost
        a, b = network.ends[outlook.pressing[k], 0], network.ends[outlook.pressing[k], 1]
        a, b = (a, b) if _begins_at_a(network, node, outlook.pressing[k]) else (b, a)
        now += network.times[node, a] + network.times[a, b]
        cost += outlook.due[k, 2] * max(0.0, now - due[k])
        node, now, due[k] = b, now + network.stays[b], math.inf
