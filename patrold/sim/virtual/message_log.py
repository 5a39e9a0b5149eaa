"""Collects alerts, checkpoint results and byte counts from the robots' messages, for the summary of a simulation."""

import json
from collections import Counter, deque
from typing import Any

from patrold.sim.world.kinematics import World
from planners import PatrolGraph
from planners.graph.files import graph_text
from protocol.fleet.alerts import AlertEvent
from protocol.messages import Acted, Envelope

MOST_ROWS = 1000
"""The log keeps only this many of the latest alerts, and as many of the latest checkpoint results."""


class MessageLog:
    def __init__(self, world: World) -> None:
        self.bytes_sent: Counter[str] = Counter()
        self._world = world
        self._alerts: deque[dict[str, Any]] = deque(maxlen=MOST_ROWS)
        self._open: dict[tuple[str, str, str], dict[str, Any]] = {}
        self._actions: deque[dict[str, Any]] = deque(maxlen=MOST_ROWS)
        self._latest: dict[tuple[str, int, str], int] = {}
        self._edits: list[dict[str, Any]] = []

    def hear(self, key: str, payload: bytes) -> None:
        _, _, topic, *rest = key.split("/")
        if topic == "team":
            self.bytes_sent[rest[0]] += len(payload)
            if rest[1] == "acted":
                self._note_action(Envelope.model_validate_json(payload))
        elif topic == "alert":
            self._note_alert(AlertEvent.model_validate_json(payload))

    def note_edit(self, graph: PatrolGraph) -> None:
        self._edits.append({"at": round(self._world.now, 1), "graph": json.loads(graph_text(graph))})

    def figures(self) -> dict[str, Any]:
        return {"alerts": list(self._alerts), "actions": list(self._actions), "edits": self._edits}

    def _note_alert(self, event: AlertEvent) -> None:
        now = round(self._world.now, 1)
        if row := self._open.pop((event.by, *event.topic), None):
            row["cleared_at"] = now
        if event.active:
            row = event.model_dump(include={"kind", "subject", "text", "cause", "by"})
            self._open[event.by, *event.topic] = row = row | {"raised_at": now, "cleared_at": None}
            self._alerts.append(row)

    def _note_action(self, envelope: Envelope) -> None:
        acted = envelope.message
        if not isinstance(acted, Acted):
            return
        if acted.visit > self._latest.get(key := (envelope.robot, envelope.boot, acted.node), -1):
            self._latest[key] = acted.visit
            row = {"at": round(self._world.now - acted.age, 1), "robot": envelope.robot}
            self._actions.append(row | acted.model_dump(include={"node", "action", "ok", "result"}))
