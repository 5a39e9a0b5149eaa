"""Which endpoints a node should be dialling."""

import ipaddress
from collections.abc import Collection, Iterable

from protocol.mesh.link import Link
from protocol.mesh.topology import MAX_NODES, Topology, name_of


class AddressBook:
    """The configured endpoints, and where each neighbour was last found.

    Of two robots, usually only one is configured to dial the other. If the other's address changes, that is no longer
    enough. So a node that listens also dials any neighbour that it has lost, at the address that it last had.
    """

    def __init__(self, configured: Collection[str]) -> None:
        self._configured = set(configured)
        self._last_found: dict[str, str] = {}
        """For each neighbour's name, an endpoint."""
        self._answered: dict[str, str] = {}
        """For each configured endpoint, the name of whoever last answered there."""

    def wanted(self, links: Iterable[Link], topology: Topology) -> set[str]:
        """One link to a neighbour is enough. Where both have dialled, the one with the higher id hangs up."""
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
    """False for a link that was dialled by the lower of its two ids."""
    return link.connection.is_dialled != (me < (link.peer or ""))


def _endpoint_of(link: Link, topology: Topology) -> str | None:
    """The host is the one that the link really comes from. Only the port is taken on the neighbour's word."""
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
