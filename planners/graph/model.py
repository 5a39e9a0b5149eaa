"""The patrol graph's data model: nodes with priorities, and edges with travel costs."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import networkx as nx
from pydantic import ValidationError

from mapping.files import InputError
from mapping.kernels import Point
from mapping.settings import explain
from planners.graph.rules import NO_RULES, EdgeRule, Rules
from planners.graph.schedule import Hours

MAX_NODES = 5000


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    position: Point
    priority: float = 1.0
    """The paper's w: idleness at this node runs this much faster than time."""
    every_minutes: float | None = None
    """The node must be visited at least this often."""
    dwell: float = 0.0
    """How long a robot stays at the node, s."""
    heading: float | None = None
    """Which way the robot faces while it stays, in degrees from the x axis."""
    action: str | None = None
    action_timeout: float = 30.0

    @property
    def deadline(self) -> float:
        """The longest that the node may go without a visit, s."""
        return math.inf if self.every_minutes is None else 60 * self.every_minutes

    @property
    def is_checkpoint(self) -> bool:
        return bool(self.dwell or self.action or self.heading is not None)


def edge_key(a: str, b: str) -> str:
    """Return a short name for the edge between two nodes, in either direction."""
    return hashlib.blake2s(repr(sorted((a, b))).encode(), digest_size=5).hexdigest()


class PatrolGraph:
    """Nodes and edges. An edge's cost is the straight-line distance until a planned path's length replaces it.

    An edge joins its nodes in both directions, unless its rule makes it one-way.
    """

    def __init__(self, nodes: Iterable[Node], edges: Iterable[tuple[str, str]], rules: Rules = NO_RULES) -> None:
        self.nodes: dict[str, Node] = {}
        for node in nodes:
            if node.name in self.nodes:
                raise InputError(f"two nodes are named {node.name!r}; rename one")
            if node.every_minutes and (zone := rules.keep_out_at(node.position)):
                raise InputError(
                    f"node {node.name!r} has every_minutes, but lies in zones: {zone!r}, which no robot may enter; "
                    "drop one of the two"
                )
            self.nodes[node.name] = node
        if not 1 <= len(self.nodes) <= MAX_NODES:
            raise InputError(f"a graph needs 1 to {MAX_NODES} nodes, and this has {len(self.nodes)}")
        self._graph: nx.Graph[str] = nx.Graph()
        self._graph.add_nodes_from(self.nodes)
        for a, b in edges:
            for end in (a, b):
                if end not in self.nodes:
                    raise InputError(f"the edge from {a!r} to {b!r} names no node {end!r}; add it, or remove the edge")
            if a != b:
                self._graph.add_edge(a, b, cost=math.dist(self.nodes[a].position, self.nodes[b].position))
        self.off_route: dict[str, Point] = {}
        """In a graph from `during`, the nodes that those hours leave out. A robot can still be sent to them."""
        self.for_all_hours: PatrolGraph | None = None
        """In a graph from `during`, the graph that it was made from, whose lanes still hold."""
        self.edge_rules: dict[frozenset[str], EdgeRule] = {}
        for rule in (rule for rule in rules.edge_rules if self.has_edge(*rule.ends)):
            other = self.edge_rules.get(frozenset(rule.ends))
            is_listed_both_ways = other is not None and other.ends != rule.ends
            self.edge_rules[frozenset(rule.ends)] = (
                rule.model_copy(update={"one_way": False}) if is_listed_both_ways else rule
            )
        self.rules = rules.model_copy(update={"edge_rules": tuple(self.edge_rules.values())})
        self._against = {rule.ends[::-1] for rule in self.rules.edge_rules if rule.one_way}

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes.values())

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def edges(self) -> list[tuple[str, str]]:
        return list(self._graph.edges)

    def neighbours(self, name: str, depth: int = 1) -> list[str]:
        """The other nodes to which at most `depth` edges lead, nearest first."""
        return list(nx.single_source_shortest_path_length(self._directed(), name, depth))[1:]

    def _directed(self) -> "nx.Graph[str]":
        if not self._against:
            return self._graph
        view: nx.Graph[str] = nx.subgraph_view(self._graph.to_directed(as_view=True), filter_edge=self.may_drive)
        return view

    def may_drive(self, a: str, b: str) -> bool:
        """Return False if a one-way edge leads from `b` to `a`."""
        return (a, b) not in self._against

    def check_directions(self) -> None:
        """Raise `InputError` if one-way edges leave a node from which a robot cannot return, or that none gets to."""
        if not self._against:
            return
        graph = nx.DiGraph(self._directed())
        main = max(nx.strongly_connected_components(graph), key=len)
        start = next(name for name in self.nodes if name in main)
        cure = "add an edge, or let a one-way edge be driven both ways"
        for name in sorted(nx.descendants(graph, start) - main, key=graph.out_degree):
            raise InputError(f"a robot cannot return from node {name!r} to {start!r}, because of one-way edges; {cure}")
        for name in sorted(nx.node_connected_component(self._graph, start) - main, key=graph.in_degree):
            raise InputError(f"a robot cannot return to node {name!r} from {start!r}, because of one-way edges; {cure}")

    def has_edge(self, a: str, b: str) -> bool:
        return self._graph.has_edge(a, b)

    def cost(self, a: str, b: str) -> float:
        """The travel cost of an edge, m."""
        return float(self._graph.edges[a, b]["cost"])

    def edge_deadline(self, a: str, b: str) -> float:
        """The longest that an edge may go without being walked, s."""
        rule = self.edge_rules.get(frozenset((a, b)))
        return 60 * rule.every_minutes if rule and rule.every_minutes else math.inf

    def set_cost(self, a: str, b: str, cost: float) -> None:
        self._graph.edges[a, b]["cost"] = cost

    def components(self) -> list[list[str]]:
        """The connected parts, largest first."""
        parts = sorted(nx.connected_components(self._graph), key=len, reverse=True)
        return [[name for name in self.nodes if name in part] for part in parts]

    def without(self, names: Iterable[str]) -> "PatrolGraph":
        """Return a copy without these nodes. Their neighbours are joined to each other, to keep it connected."""
        graph = self._graph.copy()
        for name in names:
            graph.add_edges_from(combinations(list(graph[name]), 2))
            graph.remove_node(name)
        result = PatrolGraph((self.nodes[name] for name in graph), graph.edges, self.rules)
        for a, b in result.edges:
            if self.has_edge(a, b):
                result.set_cost(a, b, self.cost(a, b))
        return result

    def nodes_during(self, hours: Hours) -> list[str]:
        """Return the nodes that are patrolled in these hours of the schedule."""
        wanted = set(hours.nodes or self.nodes)
        return [n.name for n in self if n.name in wanted and not any(zone.forbids(n.position) for zone in hours.zones)]

    def during(self, hours: Hours) -> "PatrolGraph":
        """Return the graph that holds in these hours. Raise `InputError` if they do not fit this one.

        Each node that is left out falls to the nearest one that is kept, which inherits its edges.
        """
        for name in sorted(set(hours.nodes or ()) - self.nodes.keys()):
            raise InputError(f"the graph has no node {name!r}; correct the name, or take it off the schedule")
        try:
            rules = Rules(**dict(self.rules) | {"zones": self.rules.zones + hours.zones})
        except ValidationError as error:
            raise InputError(explain(error)) from None
        if not (kept := self.nodes_during(hours)):
            raise InputError("its zones leave no node to patrol; move them")
        heirs = {
            name: path[0] for name, path in nx.multi_source_dijkstra_path(self._graph, kept, weight="cost").items()
        }
        edges = [(heirs[a], heirs[b]) for a, b in self.edges if a in heirs]
        graph = PatrolGraph((self.nodes[name] for name in kept), edges, rules)
        graph.for_all_hours = self
        graph.off_route = {node.name: node.position for node in self if node.name not in graph.nodes}
        return graph

    def check_schedule(self) -> None:
        for place, hours in self.rules.schedule.all_hours.items() if self.rules.schedule else ():
            try:
                if hours.changes_the_site:
                    self.during(hours)
            except InputError as error:
                raise InputError(f"schedule: {place}: {error}") from None

    def copy(self) -> "PatrolGraph":
        return self.without(())
