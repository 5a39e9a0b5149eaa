"""The guard style: robots keep moving, walk every edge, and choose their way by chance as well as by idleness."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from mapping.kernels import Point
from planners.goal import Goal
from planners.guard.lookahead import LONGEST_WAIT
from planners.guard.places import Places, find_places
from planners.guard.walk import Walk
from planners.knowledge import Knowledge
from planners.site import Site
from planners.strategies.base import Strategy
from planners.strategies.silent_team import SilentTeam
from planners.teamplan.current_plan import ability_on
from protocol.messages import Intent, Message

_INTENT_PERIOD = 2.0
_JUST_BEFORE = 3.0
"""Two robots that are this many safety distances apart on their way to one node would get in each other's way."""
_SHUN_TIME = 5.0
"""A node that could not be reached is skipped for this long, s."""
_INSISTS, _INSISTENCE, _AFTER_TURNING = 0.02, 30.0, 2.0
"""The share of goals that a robot keeps for `_INSISTENCE` seconds even if it is turned back, since it may be the only
one that can get there. A goal that was chosen on being turned back is kept for `_AFTER_TURNING` seconds."""
_A_STEP = 0.7
"""A robot that stays within this distance of a spot counts as standing, m."""


class GuardPatrol(Strategy):
    """At each node, the robot searches for its best walk, tells the team, and makes the first move of it."""

    resolves_conflicts = False  # the search already avoids the nodes that teammates are heading for
    escapes_at_random = False

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        self._places: Places | None = None
        """The latest. The job from `slow_work` replaces it in a single assignment."""
        self._walk: Walk | None = None
        self._ability = ability_on(knowledge.site, knowledge.site.anchors)
        self._silent_team = SilentTeam(knowledge)
        self._shunned: dict[str, float] = {}
        self._next_intent = self._insists_until = -math.inf
        self._has_turned_back = False
        self._stands_at, self._stands_since = knowledge.position, knowledge.now

    def best_node(self, candidates: Sequence[str]) -> str:
        """Pick the idlest candidate. This is used only until the first roadmap is ready."""
        return max(candidates, key=self.knowledge.idleness_of)

    def slow_work(self) -> Callable[[], object] | None:
        known, places, obstructions = self.knowledge, self._places, self.knowledge.all_obstructions
        is_current = places and places.roadmap.site is known.site and places.roadmap.obstructions == obstructions
        return None if is_current else partial(self._find_places, known.site, obstructions)

    def keeps(self, goal: Goal) -> bool:
        """A robot that is turned back usually chooses anew. So two that meet in a lane swap tasks, not places.

        One that has stood for long keeps its goal, and with it its place in the queue for the way.
        """
        known = self.knowledge
        insists = known.now <= self._insists_until or known.now - self._stands_since > LONGEST_WAIT
        self._has_turned_back = not insists and (known.is_turned_back or self._is_behind(goal))
        return not self._has_turned_back and not self._silent_team.is_in_the_way(goal)

    def _is_behind(self, goal: Goal) -> bool:
        """Whether a teammate is nearer to the goal, and is in the robot's way or will get there just before it."""
        known, walk = self.knowledge, self._walk
        rivals = [mate for mate in known.team if mate.name == known.in_conflict_with or mate.goal == goal.name]
        if not (rivals and walk and goal.name in walk.places.numbers):
            return False
        node, close = walk.places.numbers[goal.name], _JUST_BEFORE * known.tuning.robot.safety_distance
        for mate in rivals:
            if mate.position:
                lead = float(walk.distances[node]) - float(walk.places.roadmap.distances_from(mate.position)[node])
                if lead > 0 and (mate.name == known.in_conflict_with or lead < close):
                    return True
        return False

    def has_way_to(self, node: str) -> bool:
        walk = self._walk
        return bool(walk and node in walk.places.numbers and walk.distances[walk.places.numbers[node]] < math.inf)

    def after_edit(self) -> Strategy:
        """Keep this instance, so that the robot walks the old roadmap until the new one is ready."""
        return self

    def next_goal(self, given_up: str | None) -> Goal | None:
        known, walk = self.knowledge, self._latest_walk()
        if walk is None:
            return super().next_goal(given_up)
        self._shunned = {name: until for name, until in self._shunned.items() if until > known.now}
        if given_up:
            self._shunned |= {} if self._has_turned_back else {given_up: known.now + _SHUN_TIME}
            walk.drop()
        insistence = _INSISTENCE if known.rng.random() < _INSISTS else _AFTER_TURNING * self._has_turned_back
        self._insists_until, self._has_turned_back, was_waiting = known.now + insistence, False, walk.is_waiting
        is_at_a_node = known.node in known.visiting and known.node in walk.places.numbers
        if is_at_a_node:
            walk.go_on_from(known.node, known.now - self._stands_since)
        if not (is_at_a_node and walk.next_node and self._is_open(walk.next_node)):
            walk.rejoin(self._is_open)
        if walk.next_node and not (was_waiting and walk.is_waiting):
            self._next_intent = -math.inf
        return walk.goal()

    def announcements(self) -> Sequence[Message]:
        known = self.knowledge
        if math.dist(known.position, self._stands_at) > _A_STEP:
            self._stands_at, self._stands_since = known.position, known.now
        if known.now < self._next_intent:
            return ()
        self._next_intent, walk = known.now + _INTENT_PERIOD, self._walk.on_the_wire() if self._walk else ()
        return [Intent(plan=0, obstructions=known.obstructions, ability=self._ability, walk=walk)]

    def _find_places(self, site: Site, obstructions: tuple[Point, ...]) -> None:
        self._places = find_places(site, obstructions)

    def _latest_walk(self) -> Walk | None:
        if (places := self._places) and not (self._walk and self._walk.places is places):
            self._walk = Walk(self.knowledge, places, self._silent_team.age)
            self._ability = ability_on(places.roadmap.site, set(filter(self.has_way_to, places.numbers)))
        return self._walk

    def _is_open(self, name: str) -> bool:
        return name in self.knowledge.site.anchors and name not in self._shunned
