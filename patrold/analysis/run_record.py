"""All that is known of one run. Times are seconds since its start."""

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
    """The monitor learnt of it only later."""
    action: str | None = None
    ok: bool | None = None
    result: str | None = None


@dataclass(frozen=True)
class RunRecord:
    title: str
    subtitle: str
    started_at: float | None
    """On the wall clock; `None` for a simulation."""
    site: Site
    """With the last of its graphs."""
    graphs: list[tuple[float, PatrolGraph]]
    radii: dict[str, float]
    tracks: dict[str, Floats]
    """For each robot, rows of time, x, y, z and a yaw that does not wrap."""
    visits: list[VisitRecord]
    statistics: RunStatistics
    summary: dict[str, Any]
    messages: Callable[[], Iterable[tuple[float, str, bytes]]] = tuple
    """Each coordination message's time, key and payload."""
