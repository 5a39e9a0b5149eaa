"""A guard's current walk, and how it is renewed at each node or after a setback."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mapping.kernels import Floats, Ints
from planners.goal import Goal
from planners.guard.lookahead import best_walk
from planners.guard.outlook import Lookout
from planners.guard.places import Places
from planners.knowledge import Knowledge
from protocol.messages import MAX_WALK

_WHIM = 0.15
"""The standard deviation of the logarithm of a place's appeal."""
_NEAREST_TEAMMATES = 4
_LURE = 0.5
"""After a setback, each typical interval that a node has waited makes it seem nearer by this share of a detour."""
_NO_MOVES: Ints = np.empty(0, np.int64)


class Walk:
    """Each place has an appeal: a random factor that only this robot knows, and that it draws anew with each visit."""

    def __init__(self, known: Knowledge, places: Places, age_of: Callable[[str], float]) -> None:
        self.places = places
        self._known, self._lookout = known, Lookout(known, places, age_of)
        self._appeal = known.rng.lognormal(0.0, _WHIM, len(places.deadlines))
        self._moves = _NO_MOVES
        self._nodes: list[int] = []
        """The node that the walk began at, and then the end of each move. The second is the goal."""
        self._times: list[float] = []
        """The time from the goal to each node after the first, s."""

    @property
    def distances(self) -> Floats:
        return self.places.roadmap.distances_from(self._known.position)

    @property
    def is_waiting(self) -> bool:
        return len(self._moves) > 0 and self._nodes[0] == self._nodes[1]

    @property
    def next_node(self) -> str | None:
        return self.places.roadmap.names[self._nodes[1]] if len(self._nodes) > 1 else None

    def drop(self) -> None:
        self._moves, self._nodes, self._times = _NO_MOVES, [], []

    def go_on_from(self, node: str, has_stood: float) -> None:
        """Search for the best walk from a node that the robot is at."""
        here, network, rng = self.places.numbers[node], self.places.network, self._known.rng
        has_arrived = len(self._moves) > 0 and self._nodes[1] == here
        came_by, planned = (int(self._moves[0]), self._moves[1:]) if has_arrived else (-1, _NO_MOVES)
        if not self.is_waiting:
            self._appeal[[here, network.ways[came_by] if has_arrived else here]] = rng.lognormal(0.0, _WHIM, 2)
        outlook, targets = self._lookout.outlook(here, self._appeal, has_stood)
        seed = int(rng.integers(1, 2**31 - 1))
        self._moves, times = best_walk(network, outlook, here, came_by, planned, targets, seed)
        self._nodes = [here, *network.to[self._moves].tolist()]
        self._times = (times if self.is_waiting else times - times[:1]).tolist()

    def rejoin(self, is_open: Callable[[str], bool]) -> None:
        """Head for a near open node, preferably one that has waited long and that no teammate is heading for."""
        known, places, mine = self._known, self.places, self.distances
        taken, theirs = {mate.goal for mate in known.team}, np.full(len(mine), math.inf)
        positions = sorted(filter(None, (mate.position for mate in known.team)), key=partial(math.dist, known.position))
        for position in positions[:_NEAREST_TEAMMATES]:
            theirs = np.minimum(theirs, places.roadmap.distances_from(position))
        detour = 2 * places.step_time * known.tuning.robot.max_speed
        setbacks = np.where(theirs < mine, 1.0, -_LURE * self._lookout.needs()[: len(mine)])
        choices = [
            (mine[node] + detour * (int(name in taken) + setbacks[node]), node)
            for name, node in places.numbers.items()
            if mine[node] < math.inf and is_open(name) and name not in known.visiting
        ]
        self.drop()
        if choices:
            self._nodes, self._times = [min(choices)[1]] * 2, [0.0]

    def goal(self) -> Goal | None:
        if (name := self.next_node) is None or self.is_waiting:
            return None
        site, roadmap, moves = self._known.site, self.places.roadmap, self._moves.tolist()
        drives_on = len(moves) > 1 and self._nodes[2] != self._nodes[1] and not site.graph.nodes[name].is_checkpoint
        aim = roadmap.aim_along(moves[1]) if drives_on else None
        edge = self.places.edges.get(int(self.places.network.ways[moves[0]])) if moves else None
        beside = roadmap.edges[min(self._nodes[:2]), max(self._nodes[:2])] if edge else ()
        return replace(
            site.goal(name), aim=aim, obstructions=roadmap.obstructions, edge=edge, beside=beside, is_flexible=True
        )

    def on_the_wire(self) -> tuple[tuple[str, float], ...]:
        """Return the start of the walk, as `Intent.walk` has it."""
        if len(self._nodes) < 2:
            return ()
        to_go = 0.0 if self.is_waiting else min(float(self.distances[self._nodes[1]]), 1e6)
        times = [0.0, *(round(to_go / self._known.tuning.robot.max_speed + time, 1) for time in self._times)]
        names = (self.places.roadmap.names[node] for node in self._nodes[:MAX_WALK])
        return tuple(zip(names, times, strict=False))
