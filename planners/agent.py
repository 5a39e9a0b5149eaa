"""The patrolling agent, which chooses a robot's goals and settles node conflicts (the paper's Algorithms 2 to 4).

It has no clock and no network. Each step takes the time, the position and the path planner's latest plan, sets `goal`
for the path planner, and returns the messages to broadcast.
"""

import math
from collections.abc import Collection

from mapping.kernels import Point
from planners.goal import Goal
from planners.knowledge import Knowledge
from planners.navigation.plan import Outcome, Plan
from planners.site import Site
from planners.strategies.base import Strategy
from protocol.messages import Aborted, Envelope, Idleness, Message, Planned, Reached, Selected, Visit, Visited

_DWELL_PERIOD = 2.0
"""A robot that stays at a node announces a new visit this often, s."""
_IDLE_PERIOD = 0.5
_OF_VISITS = Reached, Visited, Idleness
_RETRIES = 2
_DEEPEST_ESCAPE = 4
"""A random escape goal is drawn from up to this many edges away; beyond that, from the whole graph."""


class _SetbackEpisode:
    """Tracks how long one kind of setback (planning failures or node conflicts) has kept recurring.

    An episode of setbacks ends when a goal is reached, or when there has been none for `patience` seconds.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._first = self._last = -math.inf

    def note(self, now: float) -> None:
        if now - self._last > self._patience:
            self._first = now
        self._last = now

    def clear(self) -> None:
        self._first = self._last = -math.inf

    def escape_depth(self, now: float) -> int:
        """Return how many edges away a random escape goal may be, or 0 if no escape is needed.

        The depth grows by one for every `patience` seconds that the episode has lasted.
        """
        return 0 if now - self._last > self._patience else int((now - self._first) / self._patience)


class Agent:
    def __init__(self, knowledge: Knowledge, strategy: Strategy, boot: int) -> None:
        self.goal: Goal | None = None
        self.arrivals = 0
        self.knowledge = knowledge
        self.strategy = strategy
        self._boot = boot
        self._settings = knowledge.tuning.patrol
        self._failures = _SetbackEpisode(self._settings.critical_failure_time)
        self._conflicts = _SetbackEpisode(self._settings.critical_conflict_time)
        self._cost = math.inf
        """The travel cost as last announced, so that both sides of a conflict compare the same two numbers."""
        self._is_goal_visited = False
        self._next_announcement = -math.inf
        self._next_choice = -math.inf
        self._visiting: dict[str, float] = {}
        """The nodes that the robot is at, each with the time at which it last announced a visit there."""
        self._visits = 0
        self._failed: dict[str, tuple[float, int]] = {}
        """For each node, the time of the first planning failure since its last visit, and the number of failures."""
        self._outbox: list[Message] = []

    @property
    def out_of_reach(self) -> Collection[str]:
        """The nodes that this robot has failed to reach and that nobody has visited since.

        If the strategy still knows a way to a node, the node is listed only after `_RETRIES` further failures.
        """
        failures = {node: self._failures_at(node) for node in self._failed}
        return [node for node, count in failures.items() if count > _RETRIES * self.strategy.has_way_to(node)]

    def step(self, now: float, position: Point, plan: Plan | None, margin: float = 0.0) -> list[Message]:
        """Run one iteration of Algorithm 2's loop, and return the messages to broadcast.

        To allow for pose error, a visit counts only once the robot is `margin` metres inside the visit radius.
        """
        self.knowledge.obstructions = plan.obstructions if plan else self.knowledge.obstructions
        goal, plan = self.goal, plan if plan and plan.goal is self.goal else None
        self.knowledge.is_turned_back = plan is not None and plan.is_turned_back
        self.knowledge.in_conflict_with = plan.in_conflict_with if plan else None
        self.knowledge.has_silent_robot_ahead = plan is not None and plan.has_silent_robot_ahead
        is_goal_reached = self._update(now, position, plan, margin)
        is_path_planning_failure = plan is not None and plan.outcome is Outcome.FAILURE
        is_node_conflict = goal is not None and self._loses(goal.name)

        if goal is None:
            if now >= self._next_choice:
                self._plan_next_goal(given_up=None)
        elif is_goal_reached:
            self._outbox.append(reached := Reached(node=goal.name, visit=self._visit(goal.name), edge=goal.edge))
            self._note_walk(reached, self.knowledge.robot, self._boot, now)
            self.arrivals += 1
            self._failures.clear()
            self._conflicts.clear()
            self._plan_next_goal(given_up=None)
        elif is_path_planning_failure or is_node_conflict or self._is_goal_visited or not self.strategy.keeps(goal):
            if is_path_planning_failure:
                self._failures.note(now)
                count = self._failures_at(goal.name)
                self._failed[goal.name] = self._failed[goal.name][0] if count else now, count + 1
            if is_node_conflict:
                self._conflicts.note(now)
            self._outbox.append(Aborted(node=goal.name))
            self._plan_next_goal(given_up=goal.name)
        elif plan is not None and plan.outcome is Outcome.SUCCESS and now >= self._next_announcement:
            self._cost, self._next_announcement = round(plan.cost, 2), now + self._settings.announce_period
            self._outbox.append(Selected(node=goal.name, cost=self._cost))
        self._outbox += self.strategy.announcements()
        sent, self._outbox = self._outbox, []
        return sent

    def start_afresh(self, now: float) -> None:
        """Resume patrolling after a break. The robot keeps its knowledge, but drops its goal and strategy state."""
        self.knowledge.now, self.knowledge.node = now, ""
        self.goal, self.strategy = None, type(self.strategy)(self.knowledge)
        self._failed.clear()

    def switch_site(self, site: Site) -> None:
        """Switch to an edited site. The current goal is kept unless its node was moved or removed."""
        known, goal = self.knowledge, self.goal
        known.node = known.node if known.node in site.anchors else ""
        self._failed = {node: failed for node, failed in self._failed.items() if node in site.anchors}
        self.strategy = self.strategy.after_edit()
        if goal and (goal.name not in site.anchors or site.goal(goal.name).anchor != goal.anchor):
            self._outbox.append(Aborted(node=goal.name))
            self.goal = None

    def receive(self, envelope: Envelope, now: float) -> None:
        """Merge the visits in a teammate's message into shared idleness (the asynchronous part of Algorithm 3)."""
        message = envelope.message
        if type(message) not in _OF_VISITS or not self.strategy.shares_idleness:
            return
        if type(message) is Reached or type(message) is Visited:
            visit = Visit(message.node, envelope.robot, envelope.boot, message.visit, 0.0)
            if self.knowledge.idleness.merge([visit], now) and self.goal and self.goal.name == message.node:
                self._is_goal_visited = self.strategy.resolves_conflicts
            if type(message) is Reached:
                self._note_walk(message, envelope.robot, envelope.boot, now)
        elif type(message) is Idleness:
            self.knowledge.idleness.merge(message.visits, now)
            self.knowledge.edge_idleness.merge(message.edges or (), now)

    def share_idleness(self, now: float) -> list[Message]:
        known = self.knowledge
        if not self.strategy.shares_idleness:
            return []
        return [known.idleness.share(now).model_copy(update={"edges": known.edge_idleness.share(now) or None})]

    def _note_walk(self, reached: Reached, robot: str, boot: int, now: float) -> None:
        if reached.edge:
            self.knowledge.edge_idleness.merge([Visit(reached.edge, robot, boot, reached.visit, 0.0)], now)

    def _update(self, now: float, position: Point, plan: Plan | None, margin: float) -> bool:
        """Update the robot's knowledge and record visits (Algorithm 3). Return whether the goal is reached."""
        known, goal = self.knowledge, self.goal
        known.now, known.position = now, position
        if not known.node:
            known.node = min(known.graph, key=lambda node: math.dist(node.position, position)).name
        is_first_path = self._cost == math.inf and plan is not None and plan.outcome is Outcome.SUCCESS
        if (
            is_first_path
            and plan
            and goal
            and known.node in self._visiting
            and known.graph.has_edge(known.node, goal.name)
        ):
            known.graph.set_cost(known.node, goal.name, plan.cost)

        here = known.site.nodes_at(position, margin)
        if here or self._visiting:
            known.visiting = self._visiting = {node: self._visiting.get(node, -math.inf) for node in here}
        for node in here:
            if (goal is None or node != goal.name) and now - self._visiting[node] >= _DWELL_PERIOD:
                self._outbox.append(Visited(node=node, visit=self._visit(node)))
        return goal is not None and goal.name in self._visiting and goal.is_reached(position, margin)

    def _visit(self, node: str) -> int:
        known = self.knowledge
        self._visits += 1
        self._visiting[node], known.node = known.now, node
        known.idleness.merge([Visit(node, known.robot, self._boot, self._visits, 0.0)], known.now)
        return self._visits

    def _failures_at(self, node: str) -> int:
        known, (since, count) = self.knowledge, self._failed.get(node, (0.0, 0))
        return count if known.idleness.age(node, known.now) > known.now - since else 0

    def _loses(self, node: str) -> bool:
        known = self.knowledge
        return self.strategy.resolves_conflicts and known.team.better_claim(node, self._cost, known.robot) is not None

    def _plan_next_goal(self, given_up: str | None) -> None:
        """Choose the next goal (Algorithm 4), and queue the message that announces it."""
        now = self.knowledge.now
        depth = max(self._failures.escape_depth(now), self._conflicts.escape_depth(now))
        is_critical = depth > 0 and self.strategy.escapes_at_random
        self.goal = self._random_goal(depth, given_up) if is_critical else self.strategy.next_goal(given_up)
        self._cost, self._is_goal_visited, self._next_announcement = math.inf, False, -math.inf
        if self.goal is None:
            self._next_choice = now + _IDLE_PERIOD
        else:
            self._outbox.append(Planned(node=self.goal.name))

    def _random_goal(self, depth: int, given_up: str | None) -> Goal | None:
        known = self.knowledge
        nodes = (
            known.graph.nodes if depth > _DEEPEST_ESCAPE else [known.node, *known.graph.neighbours(known.node, depth)]
        )
        candidates = [node for node in nodes if node != given_up and node not in known.visiting]
        return known.site.goal(candidates[known.rng.integers(len(candidates))]) if candidates else None
