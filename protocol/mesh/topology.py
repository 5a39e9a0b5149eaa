"""One node's view of the network: the link states that it has received, and the shortest routes through them."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from protocol.transports import is_under

MAX_NODES = 1024
PLAIN = "~"
"""The prefix of a plain peer's id. Such a peer, like an older daemon, uses Zenoh without the mesh protocol."""
_FORGOTTEN_AFTER = 30.0
_MOST_KEYS = 4096
_WORD = re.compile(r"[!-~]{1,200}")


def name_of(node: str) -> str:
    """Return the name in a node's id. An id is the name, a colon, and a random number chosen at each start."""
    return node.partition(":")[0]


class LinkState(NamedTuple):
    """A node's advertisement of its neighbours and subscriptions. A higher version replaces a lower one."""

    node: str
    version: int = 0
    relays: bool = False
    neighbours: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()
    """The key prefixes that the node subscribes to."""
    endpoints: tuple[str, ...] = ()
    """The addresses at which the node listens."""

    def encode(self) -> bytes:
        return json.dumps(self._asdict(), separators=(",", ":")).encode()

    @staticmethod
    def decode(payload: bytes) -> "LinkState":
        """Raise `ValueError` if it is malformed. Unknown fields are ignored."""
        try:
            fields = json.loads(payload)
            lists = [tuple(fields[name]) for name in ("neighbours", "prefixes", "endpoints")]
            words = [fields["node"], *(word for words in lists for word in words)]
            if len(words) <= 2 * MAX_NODES and all(map(_WORD.fullmatch, words)) and words[0][0] != PLAIN:
                return LinkState(words[0], int(fields["version"]), bool(fields["relays"]), *lists)
        except (TypeError, KeyError, OverflowError, RecursionError):
            pass
        raise ValueError("a link state is malformed")


class Topology:
    def __init__(self, own: LinkState) -> None:
        self.me = own.node
        self.states = {own.node: own}
        self._routes: dict[str, dict[str, str]] = {}
        self._subscribers: dict[str, list[str]] = {}
        self._passed_on: dict[str, list[LinkState]] = {}
        self._lost_at: dict[str, float] = {}

    @property
    def own(self) -> LinkState:
        return self.states[self.me]

    @property
    def routes(self) -> dict[str, str]:
        """The routing table: the next hop for each reachable node."""
        return self.routes_from(self.me)

    def learn(self, state: LinkState) -> bool:
        """Store a link state if it is newer than the known one, and return whether it was stored."""
        known = self.states.get(state.node)
        if known.version >= state.version if known else len(self.states) >= MAX_NODES:
            return False
        self.states[state.node], self._passed_on = state, {}
        if known is None or known._replace(version=state.version) != state:
            self._routes, self._subscribers = {}, {}
        return True

    def forget_the_lost(self, now: float) -> None:
        lost = self.states.keys() - self.routes.keys() - {self.me}
        self._lost_at = {node: self._lost_at.get(node, now) for node in lost}
        for node, since in self._lost_at.items():
            if now - since > _FORGOTTEN_AFTER:
                del self.states[node]

    def subscribers(self, key: str) -> list[str]:
        """Return the reachable nodes that may want this key.

        All plain peers are included, because their subscriptions are unknown.
        """
        if key not in self._subscribers:
            self._subscribers = self._subscribers if len(self._subscribers) < _MOST_KEYS else {}
            self._subscribers[key] = [
                node
                for node in self.routes
                if node[0] == PLAIN or any(is_under(key, prefix) for prefix in self.states[node].prefixes)
            ]
        return self._subscribers[key]

    def passed_on_to(self, neighbour: str) -> list[LinkState]:
        """Return the link states that a neighbour needs from this node: those of nodes that have no link to it."""
        if neighbour not in self._passed_on:
            others = (self.states.get(node) for node in self.routes if self.own.relays and node != neighbour)
            self._passed_on[neighbour] = [state for state in others if state and neighbour not in state.neighbours]
        return self._passed_on[neighbour]

    def routes_from(self, source: str) -> dict[str, str]:
        """Return the first hop of a shortest route from `source` to each node, by breadth-first search.

        All nodes break ties in the same way.
        """
        if source not in self._routes:
            frontier = sorted(self._neighbours(source))
            first_hops = {source: source} | {node: node for node in frontier}
            for node in frontier:  # the list grows during the loop
                if node[0] != PLAIN and self.states[node].relays:
                    found = sorted(other for other in self._neighbours(node) if other not in first_hops)
                    first_hops |= dict.fromkeys(found, first_hops[node])
                    frontier += found
            del first_hops[source]
            self._routes[source] = first_hops
        return self._routes[source]

    def _neighbours(self, node: str) -> Iterable[str]:
        """Return a node's neighbours.

        A link between two other nodes counts only while both advertise it, since one of them may be gone for good.
        """
        states = self.states
        if node[0] == PLAIN:
            return [n for n in (self.me, *self.routes) if n[0] != PLAIN and node in states[n].neighbours]
        return [
            other
            for other in states[node].neighbours
            if other[0] == PLAIN or (other in states and (node == self.me or node in states[other].neighbours))
        ]
