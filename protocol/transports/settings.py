"""The settings with which a node joins its fleet's network."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Tls:
    """Mutual TLS: both ends must hold a certificate from this authority."""

    authority: Path
    certificate: Path
    key: Path


@dataclass(frozen=True)
class NodeSettings:
    fleet: str
    name: str
    listen: tuple[str, ...] = ()
    connect: tuple[str, ...] = ()
    tls: Tls | None = None
    refused: frozenset[str] = frozenset()
    """The common names of retired certificates."""
    relays: bool = True
    """Whether the node forwards other nodes' messages. A command-line tool, which may exit at any moment, does not."""
