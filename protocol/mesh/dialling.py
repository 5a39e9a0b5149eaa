"""`AddressBook`, which decides the endpoints that a node should dial (connect to)."""

import ipaddress
from collections.abc import Collection, Iterable

from protocol.mesh.link import Link
from protocol.mesh.topology import MAX_NODES, Topology, name_of


class AddressBook:
    """Holds the configured endpoints, and the last known endpoint of each neighbour.

    Of two robots, usually only one is configured to dial the other, which fails once the other's address changes. So a
    node that listens also dials any neighbour that it has lost, at that neighbour's last known address.
    """

    def __init__(self, configured: Collection[str]) -> None:
        self._configured = set(configured)
        self._last_found: dict[str, str] = {}
        """The last known endpoint of each neighbour, by name."""
        self._answered: dict[str, str] = {}
        """For each configured endpoint, the name of whoever last answered there."""

    def wanted(self, links: Iterable[Link], topology: Topology) -> set[str]:
        """Return the endpoints to dial or stay connected to.

        One link to a neighbour is enough. If both ends have dialled, the one with the higher id hangs up.
        """
        kept: dict[str, Link] = {}
        ranked = sorted(((link.peer, link) for link in links if link.peer), key=lambda e: _rank(e[1], topology.me))
        for peer, link in ranked:
            kept.setdefault(name_of(peer), link)
            if link.connection.address in self._configured:
                self._answered[link.connection.address] = name_of(peer)
        for name, link in kept.items():
            if len(self._last_found) < MAX_NODES and (endpoint := _endpoint_of(link, topology)):
                self._last_found[name] = endpoint
        lost = {endpoint for name, endpoint in self._last_found.items() if name not in kept}
        unanswered = {endpoint for endpoint in self._configured if self._answered.get(endpoint) not in kept}
        in_use = {link.connection.address for link in kept.values() if link.connection.is_dialled}
        return in_use | unanswered | (lost if topology.own.endpoints else set())

    def forget(self, name: str) -> None:
        self._last_found.pop(name, None)


def _rank(link: Link, me: str) -> bool:
    """A sort key that puts first (`False`) a link that was dialled by the end with the lower id."""
    return link.connection.is_dialled != (me < (link.peer or ""))


def _endpoint_of(link: Link, topology: Topology) -> str | None:
    """Return the endpoint at which the link's neighbour can be dialled, if it is known.

    For an incoming link, the host is the link's real source address. Only the port number is taken from what the
    neighbour advertises.
    """
    if link.connection.is_dialled:
        return link.connection.address
    origin, _, _ = link.connection.address.rpartition(":")
    state = topology.states.get(link.peer or "")
    for endpoint in state.endpoints if state else ():
        place, _, port = endpoint.rpartition(":")
        scheme, _, host = place.partition("/")
        if origin.startswith(f"{scheme}/") and port.isdigit() and (place == origin or _is_any_address(host)):
            return f"{origin}:{port}"
    return None


def _is_any_address(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_unspecified
    except ValueError:
        return False
