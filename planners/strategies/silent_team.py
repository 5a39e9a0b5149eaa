"""What the default strategy falls back on when a robot meets teammates that it cannot hear."""

import math
from collections import deque

from planners.goal import Goal
from planners.knowledge import Knowledge

_LASTS = 300.0
"""A robot that has met no silent teammate for this long takes itself to be alone again, s."""
_MEETINGS, _WITHIN, _APART, _STEADY = 3, 120.0, 5.0, 0.5
"""It takes this many meetings within this time to believe in silent teammates, since two people may look like a robot.

They count only if they are this far apart, and if the robot was seen for this long, s.
"""


class SilentTeam:
    """A robot turns away from a goal that a silent robot is in the way of, and takes that goal to have been visited.

    Robots thus push each other apart, and each keeps to a part of the site.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        self._known, self._met_at = knowledge, -math.inf
        self._clear_at = knowledge.now
        self._meetings = deque([-math.inf] * _MEETINGS, maxlen=_MEETINGS)
        self._taken_as_visited: dict[str, float] = {}

    @property
    def is_about(self) -> bool:
        return not len(self._known.team) and self._known.now - self._met_at < _LASTS

    def is_in_the_way(self, goal: Goal) -> bool:
        """Whether to give this goal up. Call it at every step. One with a deadline is never given up."""
        known = self._known
        if len(known.team) or not known.has_silent_robot_ahead:
            self._clear_at = known.now
            return False
        if known.now - self._clear_at > _STEADY and known.now - self._meetings[-1] > _APART:
            self._meetings.append(known.now)
        is_believed = self.is_about or known.now - self._meetings[0] < _WITHIN
        if not is_believed or known.graph.nodes[goal.name].every_minutes:
            return False
        kept = {node: at for node, at in self._taken_as_visited.items() if node in known.site.anchors}
        self._met_at, self._taken_as_visited = known.now, kept | {goal.name: known.now}
        return True

    def age(self, node: str) -> float:
        """Seconds since the node's last visit, real or assumed. It is 0 for a node that has just been edited away."""
        known = self._known
        if node not in known.site.anchors:
            return 0.0
        return min(known.idleness.age(node, known.now), known.now - self._taken_as_visited.get(node, -math.inf))
