"""Checkpoint handling: the robot drives exactly onto the node, turns to its heading, runs its action, and dwells."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from planners.goal import Goal
from planners.graph import Node
from planners.knowledge import Knowledge
from planners.motion.reading import Pose
from planners.navigation.plan import HoldOrder, Outcome, Plan
from protocol.messages import Acted, Message, Reached, Visited

_AGAIN_AFTER = 60.0
"""A robot that stays at a checkpoint repeats the checkpoint after this long, s."""
_APPROACH_TIME = 30.0
"""The time allowed for anyone standing on a checkpoint to leave it, s."""
_REMEMBERED = 64


@dataclass
class _Stay:
    node: Node
    visit: int
    arrived_at: float
    began_at: float = 0.0
    faced_at: float | None = None
    is_done: bool = False


class Checkpoints:
    def __init__(self, knowledge: Knowledge) -> None:
        self.goal: Goal | None = None
        """The checkpoint, while the robot drives the last stretch to it."""
        self.hold_order: HoldOrder | None = None
        self.failed: dict[str, Acted] = {}
        """The nodes at which the last action went wrong."""
        self._known = knowledge
        self._stay: _Stay | None = None
        self._queue: list[_Stay] = []
        """Further checkpoints at the same spot."""
        self._visits: dict[str, int] = {}
        """For each node that the robot is at, the number of the current visit."""
        self._served: dict[str, float] = {}
        """For each checkpoint that the robot is still at, when the robot finished it."""
        self._results: deque[tuple[float, Acted]] = deque(maxlen=_REMEMBERED)
        self._turn = 0
        self._outbox: list[Message] = []

    @property
    def is_busy(self) -> bool:
        return self._stay is not None

    @property
    def due(self) -> Node | None:
        """The node whose action should run now, if any. Report the result to `finish`."""
        stay = self._stay
        return stay.node if stay and stay.faced_at is not None and not stay.is_done else None

    def step(
        self, now: float, pose: Pose, plan: Plan | None, reached: Goal | None, is_idle: bool, said: Sequence[Message]
    ) -> list[Message]:
        """Advance the current checkpoint, and return messages to broadcast. `said` is what the agent just announced."""
        visiting = self._known.visiting
        told = {message.node: message.visit for message in said if isinstance(message, Reached | Visited)}
        self._visits = {node: visit for node, visit in self._visits.items() if node in visiting} | told
        self._served = {node: at for node, at in self._served.items() if node in visiting and now - at < _AGAIN_AFTER}
        if reached or (said and is_idle):
            self._line_up(now, reached)
        if self._stay and self.goal:
            self._approach(now, self._stay, self.goal, pose, plan)
        if (stay := self._stay) and self.hold_order:
            gives_up_at = stay.began_at + 5 + 2 * math.pi / self._known.tuning.robot.max_turn_rate
            if stay.faced_at is None and self.hold_order.is_facing(pose.yaw):
                stay.faced_at = now
            elif stay.faced_at is None and now > gives_up_at:
                self._give_up(now, stay, "the robot could not turn to the checkpoint's heading")
            if stay.faced_at is not None and stay.is_done and now - stay.faced_at >= stay.node.dwell:
                self._take_the_next(now)
        sent, self._outbox = self._outbox, []
        return sent

    def finish(self, node: Node, ok: bool, result: str) -> None:
        if (stay := self._stay) and stay.node is node and node.action:
            stay.is_done, age = True, round(self._known.now - stay.arrived_at, 1)
            acted = Acted(node=node.name, visit=stay.visit, action=node.action, ok=ok, result=result[:500], age=age)
            self._results.append((stay.arrived_at, acted))
            self._outbox.append(acted)
            self.failed.pop(node.name, None)
            self.failed |= {} if ok else {node.name: acted}

    def abandon(self) -> None:
        self._stay, self.goal, self.hold_order, self._queue = None, None, None, []

    def repeat(self, now: float) -> list[Message]:
        """Return one recent action result to broadcast again, cycling through them on successive calls."""
        if not self._results:
            return []
        self._turn += 1
        at, acted = self._results[-1 - self._turn % len(self._results)]
        return [acted.model_copy(update={"age": round(now - at, 1)})]

    def _line_up(self, now: float, reached: Goal | None) -> None:
        """Queue every checkpoint that the robot is at, since the agent never picks a node that it is at as a goal."""
        nodes, waiting = self._known.graph.nodes, {stay.node.name for stay in (self._stay, *self._queue) if stay}
        # A `Route` announces no visits, so the time serves as the visit number of its results.
        visits = ({reached.name: int(abs(now))} if reached else {}) | self._visits
        for visit, name in sorted((visit, name) for name, visit in visits.items()):
            if name in nodes and nodes[name].is_checkpoint and name not in waiting and name not in self._served:
                self._queue.append(_Stay(nodes[name], visit, now))
        if self._stay is None:
            self._take_the_next(now)

    def _approach(self, now: float, stay: _Stay, goal: Goal, pose: Pose, plan: Plan | None) -> None:
        if math.dist(pose[:2], goal.position[:2]) <= goal.radius:
            self.goal, stay.began_at = None, now
            self.hold_order = HoldOrder.facing(stay.node.heading, f"at the checkpoint {stay.node.name}")
        elif (
            now - stay.began_at
            > _APPROACH_TIME + 4 * self._known.site.visit_radius / self._known.tuning.robot.max_speed
        ):
            self._give_up(now, stay, "something kept the robot from the checkpoint")
        elif plan and plan.goal is goal and plan.outcome is Outcome.FAILURE:
            self.goal = replace(goal)

    def _give_up(self, now: float, stay: _Stay, why: str) -> None:
        """Report the action as failed without running it, since a picture of the wrong place would look valid."""
        self.finish(stay.node, False, why)
        self._take_the_next(now)

    def _take_the_next(self, now: float) -> None:
        if self._stay:
            self._served[self._stay.node.name] = now
        self._stay = self.goal = self.hold_order = None
        self._queue = [stay for stay in self._queue if stay.node.name in self._known.site.anchors]
        if self._queue:
            stay = self._stay = self._queue.pop(0)
            stay.began_at, stay.is_done = now, stay.node.action is None
            self.goal = self._known.site.exact_goal(stay.node.name)
