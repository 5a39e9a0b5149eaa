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
    faced_at: float | None = None
    is_done: bool = False


class Checkpoints:
    def __init__(self, knowledge: Knowledge) -> None:
        self.stance: Stance | None = None
        self.failed: dict[str, Acted] = {}
        """The nodes at which the last action went wrong."""
        self._known = knowledge
        self._stay: _Stay | None = None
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
        if self._stay is None and (reached or (said and is_idle and now - self._left_at > _AGAIN_AFTER)):
            self._begin(now, reached, said)
        if (stay := self._stay) and self.stance:
            gives_up_at = stay.arrived_at + 5 + 2 * math.pi / self._known.tuning.robot.max_turn_rate
            if stay.faced_at is None and (self.stance.is_taken(yaw) or now > gives_up_at):
                stay.faced_at = now
            if stay.faced_at is not None and stay.is_done and now - stay.faced_at >= stay.node.dwell:
                self._stay, self.stance, self._left_at = None, None, now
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
        self._stay = self.stance = None

    def repeat(self, now: float) -> list[Message]:
        """The recent results, one at a time."""
        if not self._results:
            return []
        self._turn += 1
        at, acted = self._results[-1 - self._turn % len(self._results)]
        return [acted.model_copy(update={"age": round(now - at, 1)})]

    def _begin(self, now: float, reached: Goal | None, said: Sequence[Message]) -> None:
        visits = {message.node: message.visit for message in said if isinstance(message, Reached | Visited)}
        for name in [reached.name] if reached else visits:
            if (node := self._known.graph.nodes.get(name)) and node.is_checkpoint:
                # A route announces no visits, so its results are told apart by the time.
                self._stay = _Stay(node, visits.get(name, int(abs(now))), now, is_done=node.action is None)
                self.stance = Stance.facing(node.heading, f"at the checkpoint {name}")
