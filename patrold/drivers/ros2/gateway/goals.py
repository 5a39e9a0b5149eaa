"""Docking goals, each followed from its sending to its end.

A base may ignore velocities while it docks, so cancelling is the only way to stop it. A goal therefore outlives the
client that asked for it, and is cancelled again and again until its server says that it has ended.
"""

import math
import uuid
from collections import deque
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.node import Node
from unique_identifier_msgs.msg import UUID

from .outbox import Outbox
from .requests import SendGoal

_SERVER_TIMEOUT, _ANSWER_TIMEOUT = 3.0, 5.0
_PREDECESSOR_TIMEOUT = 2.0
"""How long a goal waits for cancelled ones to end, s. A server refuses a goal while it has another."""
_CANCEL_PERIOD = 0.2
_SILENCE_TIMEOUT = 60.0
"""A goal is forgotten if its server has not answered a cancel request for this long, s."""
_MOST_ACTIONS = 16
_NOT_RUNNING = (CancelGoal.Response.ERROR_UNKNOWN_GOAL_ID, CancelGoal.Response.ERROR_GOAL_TERMINATED)


class Goal:
    def __init__(self, request: SendGoal, outbox: Outbox, client: Any, now: float) -> None:
        self.id, self._request, self._outbox, self._client = request.id, request, outbox, client
        self._created_at, self._sent_at, self._answered_at = now, math.inf, now
        self._state = ""
        self._cancel_at, self._cancel_reason = math.inf, ""
        self._handle: Any = None
        self._acceptance: Any = None
        self._result: Any = None
        self._cancels: deque[Any] = deque(maxlen=32)
        self.has_ended = False

    @property
    def is_wanted(self) -> bool:
        return not self.has_ended and not self._cancel_reason

    def cancel(self, reason: str, now: float) -> None:
        if self.is_wanted:
            self._cancel_at, self._cancel_reason, self._answered_at = now, reason, now

    def end(self, state: str, text: str) -> None:
        self.has_ended = True
        self._report(state, text)

    def tick(self, now: float, *, others_are_ending: bool) -> None:
        if self._handle is None:
            self._send(now, others_are_ending)
            return
        self._read_answers(now)
        if self.is_wanted and not self._client.server_is_ready():
            self._give_up(f"the server of {self._request.action} has gone", now)
        elif self.is_wanted and self._result is None and now - self._sent_at > _ANSWER_TIMEOUT:
            self._give_up(f"the server of {self._request.action} does not answer", now)
        if not self.has_ended and now >= self._cancel_at:
            self._repeat_cancel(now)

    def _send(self, now: float, others_are_ending: bool) -> None:
        waited = now - self._created_at
        if self._cancel_reason:
            self.end("cancelled", self._cancel_reason)
        elif not self._client.server_is_ready():
            if waited > _SERVER_TIMEOUT:
                self.end("failed", f"no server of {self._request.action} was found within {_SERVER_TIMEOUT:g} s")
        elif not others_are_ending or waited > _PREDECESSOR_TIMEOUT:
            # With a handle made in advance, the goal can be cancelled even if its acceptance never arrives.
            goal_id = UUID(uuid=list(uuid.uuid4().bytes))
            self._handle, self._sent_at = ClientGoalHandle(self._client, goal_id, None), now
            self._acceptance = self._client.send_goal_async(self._request.message, goal_uuid=goal_id)

    def _read_answers(self, now: float) -> None:
        if self._result is None and self._acceptance.done():
            if not self._acceptance.result().accepted:
                self.end("failed", f"the server of {self._request.action} rejected the goal")
                return
            self._result = self._handle.get_result_async()
            self._cancels.clear()  # a request that overtook the goal is answered with "unknown goal"
            self._cancel_at = now if self._cancel_reason else math.inf
            self._report("active", "")
        if self._result is not None and self._result.done():
            self.end(*self._outcome(self._result.result()))
        for answer in [each for each in self._cancels if each.done()]:
            self._cancels.remove(answer)
            is_running = answer.result().return_code not in _NOT_RUNNING
            self._answered_at = now if is_running else self._answered_at
            # The result of a goal that has just ended is on its way, but a server that has restarted sends none.
            if not is_running and self._result is not None and now - self._answered_at > _SERVER_TIMEOUT:
                self.end("cancelled", self._cancel_reason)

    def _repeat_cancel(self, now: float) -> None:
        self._cancel_at = now + _CANCEL_PERIOD
        if now - self._answered_at > _SILENCE_TIMEOUT:
            self.end("failed", f"the server of {self._request.action} did not confirm that the goal has ended")
        elif self._client.server_is_ready():
            self._cancels.append(self._handle.cancel_goal_async())

    def _give_up(self, reason: str, now: float) -> None:
        """Report a failure, but still cancel: the server may only be out of reach for a while."""
        self._report("failed", reason)
        self.cancel(reason, now)

    def _outcome(self, answer: Any) -> tuple[str, str]:
        result = answer.result
        details = [f"error code {code}"] if (code := getattr(result, "error_code", 0)) else []
        details += [text[:500]] if (text := getattr(result, "error_msg", "")) else []
        should_be_docked = self._request.type.__name__.startswith("Dock")
        if answer.status == GoalStatus.STATUS_CANCELED:
            return "cancelled", self._cancel_reason or "another node cancelled the goal"
        if answer.status != GoalStatus.STATUS_SUCCEEDED:
            return "failed", ": ".join(["the server aborted the goal", *details])
        if not getattr(result, "success", True):
            return "failed", ": ".join(["the server reports no success", *details])
        if getattr(result, "is_docked", should_be_docked) != should_be_docked:
            return "failed", "the base is not docked" if should_be_docked else "the base is still docked"
        return "succeeded", ""

    def _report(self, state: str, text: str) -> None:
        if self._state in ("", "active"):
            self._state = state
            self._outbox.notify("goal", id=self.id, state=state, text=text)


class Goals:
    """The unfinished goals of all clients. Action clients are kept, because finding a server can take seconds."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._clients: dict[tuple[str, Any], Any] = {}
        self.unfinished: list[Goal] = []

    def start(self, request: SendGoal, outbox: Outbox, now: float) -> Goal:
        try:
            goal = Goal(request, outbox, self._client(request), now)
            self.unfinished.append(goal)
        except Exception as error:  # rclpy's errors have no common base
            goal = Goal(request, outbox, None, now)
            goal.end("failed", str(error))
        return goal

    def tick(self, now: float) -> None:
        for goal in self.unfinished:
            goal.tick(now, others_are_ending=any(not (each.is_wanted or each.has_ended) for each in self.unfinished))
        self.unfinished = [goal for goal in self.unfinished if not goal.has_ended]

    def _client(self, request: SendGoal) -> Any:
        if request.problem:
            raise ValueError(request.problem)
        if (key := (request.action, request.type)) not in self._clients:
            if len(self._clients) >= _MOST_ACTIONS:
                raise ValueError(f"the gateway has been asked for over {_MOST_ACTIONS} different actions; restart it")
            self._clients[key] = ActionClient(self._node, request.type, request.action)
        return self._clients[key]
