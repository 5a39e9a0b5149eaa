"""`PartialGraph`, a graph as a user or another tool gives it."""

from dataclasses import dataclass

from planners.graph.model import Node, PatrolGraph
from planners.graph.rules import NO_RULES, Rules


@dataclass(frozen=True)
class PartialGraph:
    """A graph that may still lack heights or edges, which `builders.waypoints.complete` fills in."""

    nodes: list[Node]
    """A height that was not given is NaN."""
    edges: list[tuple[str, str]] | None = None
    rules: Rules = NO_RULES
    notes: tuple[str, ...] = ()
    """What the user should know of how its file was read, such as the columns that were ignored."""

    @staticmethod
    def of(graph: PatrolGraph) -> "PartialGraph":
        return PartialGraph(list(graph), graph.edges, graph.rules)
