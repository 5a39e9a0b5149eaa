import socket
from pathlib import Path

import pytest

from patrold.runtime.endpoints import free_endpoints

pytestmark = pytest.mark.quick


def test_free_endpoints_differ_can_be_bound_and_are_never_given_to_outgoing_connections():
    first, last = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    ports = {int(endpoint.rpartition(":")[2]) for endpoint in free_endpoints(50)}
    assert len(ports) == 50
    assert [port for port in ports if first <= port <= last] == []
    socket.create_server(("127.0.0.1", min(ports))).close()
