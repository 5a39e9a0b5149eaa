"""Helpers for Zenoh endpoints, including the check that keeps a fleet from being exposed to a network by accident."""

import ipaddress
import random
import re
import socket
from collections.abc import Iterable
from contextlib import suppress

DEFAULT_PORT = 7450
"""The fleet's port. It differs from Zenoh's usual 7447, which the robot's ROS router occupies."""
_UNASSIGNED_PORTS = range(10_000, 32_768)
"""Linux gives outgoing connections ports above these."""


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def free_endpoints(count: int) -> list[str]:
    """Return loopback endpoints that nothing listens on.

    The system's own choice of a port would not do, since it may give that to an outgoing connection a moment later.
    """
    found: list[str] = []
    for port in random.SystemRandom().sample(_UNASSIGNED_PORTS, count + 200):
        if len(found) < count:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                found.append(f"tcp/127.0.0.1:{port}")
    if len(found) < count:
        raise OSError("too few ports are free on the loopback interface")
    return found


def check_endpoints(endpoints: Iterable[str], *, secured: bool, insecure: bool, key: str) -> None:
    """Raise `ValueError` for an endpoint that is malformed, or that peers without a certificate could use.

    `secured` says whether credentials are configured. `insecure` says that the user has explicitly allowed unprotected
    endpoints, and `key` names that setting for the error message.
    """
    for endpoint in endpoints:
        parts = re.fullmatch(r"(tcp|udp|tls|quic)/([^/?#\s]+):(\d{1,5})", endpoint)
        if parts is None or int(parts[3]) > 65535:
            raise ValueError(f"{endpoint!r} is no endpoint; write it as tcp/HOST:PORT, or tls/HOST:PORT")
        is_encrypted = parts[1] in ("tls", "quic")
        if is_encrypted and not secured:
            raise ValueError(f"{endpoint} needs credentials; `patrolctl fleet add-robot` makes them")
        if secured and not is_encrypted and not insecure:
            raise ValueError(f"{endpoint} would let in peers with no certificate; write tls/{parts[2]}:{parts[3]}")
        if not is_encrypted and not is_loopback(parts[2]) and not insecure:
            raise ValueError(
                f"{endpoint} is beyond loopback and has no credentials, so anyone there could drive the robot; "
                + (f"secure it (docs/deployment.md), or set {key} = true" if key else "give one on loopback")
            )
