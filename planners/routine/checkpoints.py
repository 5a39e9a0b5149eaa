"""Checkpoints: at a node that asks for it, stop, turn, have the action carried out, and dwell."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from planners.graph import Node
from planners.knowledge import Knowledge
from planners.navigation.plan import Stance
from planners.site import Goal
from protocol.messages import Acted, Message, Reached, Visited

_AGAIN_AFTER = 60.0
"""A robot that holds station at a checkpoint does it again after this long, s."""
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
        self.stance: Stance | None = None
        self.failed: dict[str, Acted] = {}
        """The nodes at which the last action went wrong."""
        self._known = knowledge
        self._stay: _Stay | None = None
        self._queue: list[_Stay] = []
        """Further checkpoints at the same spot."""
        self._visits: dict[str, int] = {}
        """The number of the visit to each node that the robot is at."""
        self._left_at = -math.inf
        self._results: deque[tuple[float, Acted]] = deque(maxlen=_REMEMBERED)
        self._turn = 0
        self._outbox: list[Message] = []

    @property
    def due(self) -> Node | None:
        """The node whose action is to be carried out now. Tell `finish` what came of it."""
        stay = self._stay
        return stay.node if stay and stay.faced_at is not None and not stay.is_done else None

    def step(
        self, now: float, yaw: float, reached: Goal | None, is_idle: bool, said: Sequence[Message]
    ) -> list[Message]:
        """`said` is what the agent has just announced."""
        told = {message.node: message.visit for message in said if isinstance(message, Reached | Visited)}
        self._visits = {node: visit for node, visit in self._visits.items() if node in self._known.visiting} | told
        if self._stay is None and (reached or (said and is_idle and now - self._left_at > _AGAIN_AFTER)):
            self._begin(now, [reached.name] if reached else list(told))
        if (stay := self._stay) and self.stance:
            gives_up_at = stay.began_at + 5 + 2 * math.pi / self._known.tuning.robot.max_turn_rate
            if stay.faced_at is None and (self.stance.is_taken(yaw) or now > gives_up_at):
                stay.faced_at = now
            if stay.faced_at is not None and stay.is_done and now - stay.faced_at >= stay.node.dwell:
                self._left_at = now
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
        self._stay, self.stance, self._queue = None, None, []

    def repeat(self, now: float) -> list[Message]:
        """The recent results, one at a time."""
        if not self._results:
            return []
        self._turn += 1
        at, acted = self._results[-1 - self._turn % len(self._results)]
        return [acted.model_copy(update={"age": round(now - at, 1)})]

    def _begin(self, now: float, due: list[str]) -> None:
        nodes = self._known.graph.nodes
        # A route announces no visits, so its results are told apart by the time.
        visits = dict.fromkeys(due, int(abs(now))) | self._visits
        here = sorted((visit, name) for name, visit in visits.items() if name in nodes and nodes[name].is_checkpoint)
        if any(name in due for _, name in here):
            self._queue = [_Stay(nodes[name], visit, now) for visit, name in here]
            self._take_the_next(now)

    def _take_the_next(self, now: float) -> None:
        self._stay = self.stance = None
        if self._queue:
            stay = self._stay = self._queue.pop(0)
            stay.began_at, stay.is_done = now, stay.node.action is None
            self.stance = Stance.facing(stay.node.heading, f"at the checkpoint {stay.node.name}")
