"""The live state of the fleet for the console: poses, paths, idleness and obstructions, from the robots' messages."""

import asyncio
from typing import Any

from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.status_rows import status_rows
from planners import PatrolGraph
from planners.idleness import SharedIdleness
from planners.team_model import TeamModel
from protocol.channel import Channel
from protocol.messages import Envelope, Idleness, Reached, Visit, Visited

_EXPIRY = 5.0


class LiveView:
    def __init__(self, operator: Operator, roster: list[str]) -> None:
        self._operator, self._roster = operator, roster
        self._clock = asyncio.get_running_loop().time
        self._team = TeamModel(_EXPIRY)
        self._graph: PatrolGraph | None = None
        self._idleness: SharedIdleness | None = None
        Channel(operator.transport, operator.fleet, operator.name, boot=0).receive = self._hear

    def switch_site(self, graph: PatrolGraph) -> None:
        self._graph, self._idleness = graph, self._idleness or SharedIdleness(graph, self._clock())
        self._idleness.switch_site(graph, self._clock())

    def robots(self) -> dict[str, dict[str, Any]]:
        """Return each robot's status row, with its pose and path. A silent robot has its last pose and no path."""
        self._team.expire(self._clock())
        rows = status_rows(self._roster, self._operator)
        for mate in self._team:
            if (row := rows.get(mate.name)) and (path := mate.path) and row["state"] != "silent":
                yaw = path.yaw if path.yaw is not None else row["pose"][3] if row["pose"] else 0.0
                row |= {"pose": (*path.points[0], yaw), "path": path.points, "radius": path.radius}
                row["trail"] = path.way.lease if path.way else path.cost
        return rows

    def ages(self) -> dict[str, int]:
        """Return the seconds since each node's last visit, for the nodes where that is known."""
        idleness, now = self._idleness, self._clock()
        if idleness is None or self._graph is None:
            return {}
        return {name: int(idleness.age(name, now)) for name in self._graph.nodes if idleness.knows(name)}

    def obstructions(self) -> list[tuple[float, float, float]]:
        return sorted({point for mate in self._team if mate.intent for point in mate.intent.obstructions})

    def _hear(self, envelope: Envelope, now: float) -> None:
        message = envelope.message
        self._team.update(envelope.robot, message, now)
        if self._idleness and isinstance(message, Reached | Visited):
            self._idleness.merge([Visit(message.node, envelope.robot, envelope.boot, message.visit, 0.0)], now)
        elif self._idleness and isinstance(message, Idleness):
            self._idleness.merge(message.visits, now)
