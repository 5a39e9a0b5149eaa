"""Sends a robot off its tour when shared idleness shows that a node is overdue or near its deadline.

This works whatever the cause, such as robots that disagree on who is in the team, or a robot that still sends messages
but cannot move.
"""

import math
from collections.abc import Callable
from functools import cached_property

from mapping.kernels import Floats
from planners.building.layout import RIDE_TIME
from planners.knowledge import Knowledge
from planners.teamplan.current_plan import CurrentPlan
from planners.teamplan.tour_cost import DEADLINE_SHARE
from planners.teamplan.tour_design import TeamPlan, Tour

_GRACE = 12.0
"""The delay that is tolerated, as metres of driving. Ten seconds are added for messages to spread."""
_SLOWER_THAN_HOPED = 1.3
_ON_TIME = 0.9
"""A node needs no extra visit if this robot's tour gets there within this fraction of its deadline."""
_STARVING = 4
"""A node this many intervals late takes priority over deadlines, so that many deadlines cannot starve other nodes."""


class OverdueNodes:
    """Finds the node that this robot should leave its tour for. It caches distances, so make one for each decision."""

    def __init__(
        self,
        known: Knowledge,
        plan: TeamPlan,
        current_plan: CurrentPlan,
        is_open: Callable[[str], bool],
        course: tuple[Tour, int] | None,
    ) -> None:
        """`course` is the robot's tour and its next stop on that, if it is on one."""
        self._course = course
        self._known, self._plan, self._current_plan, self._is_open = known, plan, current_plan, is_open
        self._names, self._speed = plan.roadmap.names, known.tuning.robot.max_speed
        self._grace = 10 + _GRACE / self._speed + 2 * RIDE_TIME * bool(known.site.layout.shafts)

    def node(self, since: float) -> int | None:
        """Return the node that it is this robot's turn to rescue, if any. `since` is when the plan came into force.

        The closest robot goes when a node has waited twice its planned interval, the second closest after three
        intervals, and so on.
        """
        known, lateness = self._known, {}
        for node, interval in self._plan.intervals.items():
            if known.now - since > (limit := 2 * interval + self._grace) and self._age(node) > limit:
                waited = min(self._age(node), known.now - since)
                lateness[node] = (waited - interval) / (interval + self._grace)
        due = [node for node, late in lateness.items() if self._is_unclaimed(node) and self._place(node) + 1 <= late]
        if not any(lateness[node] > _STARVING for node in due) and (urgent := self.urgent_node()) is not None:
            return urgent
        return max(due, key=lambda k: known.idleness_of(self._names[k]) / (self._mine[k] + _GRACE), default=None)

    def urgent_node(self) -> int | None:
        """Return the most pressing node that is near its deadline and that this robot can reach first, if any.

        If even this robot would arrive late, it also goes when it is only the second quickest.
        """
        spare = {}
        for node, deadline in self._plan.deadlines.items():
            if self._is_unclaimed(node) and self._age(node) + self._due_in(node) > _ON_TIME * deadline:
                left = deadline - self._age(node) - _SLOWER_THAN_HOPED * self._mine[node] / self._speed
                if left < (1 - DEADLINE_SHARE) * deadline and self._place(node) <= (left < 0):
                    spare[node] = left
        return min(spare, key=spare.__getitem__, default=None)

    def _due_in(self, node: int) -> float:
        """Seconds until the robot's own tour takes it there."""
        if self._course is None:
            return math.inf
        tour, stop = self._course
        visits = (time for k, time in zip(tour.stops, tour.times, strict=True) if k == node)
        onward = min(((time - tour.times[stop]) % (tour.period or 1) for time in visits), default=math.inf)
        return float(self._mine[tour.stops[stop]] / self._speed + onward)

    def _age(self, node: int) -> float:
        name = self._names[node]
        return self._known.idleness.age(name, self._known.now) if name in self._known.graph.nodes else 0.0

    def _is_unclaimed(self, node: int) -> bool:
        return self._names[node] not in self._taken and self._is_open(self._names[node])

    def _place(self, node: int) -> int:
        """How many teammates could be there sooner."""
        bit = list(self._plan.roadmap.site.whole_graph.nodes).index(self._names[node])
        return sum(not barred >> bit & 1 and way[node] < self._mine[node] for barred, way in self._theirs)

    @cached_property
    def _taken(self) -> set[str | None]:
        return {mate.goal for mate in self._known.team if self._known.now - mate.moved_at < self._grace}

    @cached_property
    def _mine(self) -> Floats:
        return self._plan.roadmap.distances_from(self._known.position)

    @cached_property
    def _theirs(self) -> list[tuple[int, Floats]]:
        """For each teammate, a bit mask of the nodes that it cannot reach, and its distance to every node.

        The distances are scaled by the ratio of speeds, so that they compare with this robot's as travel times.
        """
        rows = []
        for member in self._current_plan.everyone():
            ability = member.ability or self._current_plan.ability
            way = self._plan.roadmap.distances_from(member.position) * (self._speed / ability.speed)
            rows.append((int(ability.barred, 16), way))
        return rows
