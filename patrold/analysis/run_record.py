"""`RunRecord`, which holds everything known about one run. Times are seconds since the run's start."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mapping.kernels import Floats
from patrold.analysis.statistics import RunStatistics
from planners import PatrolGraph
from planners.site import Site


class VisitRecord(NamedTuple):
    at: float
    until: float
    node: str
    robot: str
    hearsay: bool = False
    """Whether the monitor learnt of the visit only later, and not as it happened."""
    action: str | None = None
    ok: bool | None = None
    result: str | None = None


@dataclass(frozen=True)
class RunRecord:
    title: str
    subtitle: str
    started_at: float | None
    """The start as a Unix time; `None` for a simulation."""
    site: Site
    """The site, with the last version of its graph."""
    graphs: list[tuple[float, PatrolGraph]]
    radii: dict[str, float]
    tracks: dict[str, Floats]
    """For each robot, rows of time, x, y, z and unwrapped yaw."""
    visits: list[VisitRecord]
    statistics: RunStatistics
    summary: dict[str, Any]
    messages: Callable[[], Iterable[tuple[float, str, bytes]]] = tuple
    """Each coordination message's time, key and payload."""
