"""What a robot tells its operator: each trouble once when it has lasted, and once more when it is over."""

from collections.abc import Collection

from structlog.typing import FilteringBoundLogger

from mapping.kernels import Point
from planners.navigation.progress import StallWatch

_LASTING = 20.0
"""Seconds after which a trouble is worth telling. Waiting for a teammate is mostly shorter."""


class Alerts:
    def __init__(self, log: FilteringBoundLogger) -> None:
        self.active: dict[str, str] = {}
        """The troubles that have been told and are not over, with their causes."""
        self._log = log
        self._stall = StallWatch()
        self._began: dict[str, float] = {}

    def check(self, now: float, position: Point | None, reason: str, out_of_reach: Collection[str]) -> None:
        troubles = {f"node {node} cannot be reached": "the way is blocked" for node in out_of_reach}
        if reason and (position is None or self._stall.stalled_for(now, position) > 0):
            troubles["no progress"] = reason
        self._began = {trouble: self._began.get(trouble, now) for trouble in troubles}
        for trouble in [trouble for trouble in self.active if trouble not in troubles]:
            self._log.info("alert cleared", alert=trouble)
            del self.active[trouble]
        for trouble, cause in troubles.items():
            if trouble not in self.active and now - self._began[trouble] >= _LASTING:
                self._log.warning("alert", alert=trouble, cause=cause)
                self.active[trouble] = cause
