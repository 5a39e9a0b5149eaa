"""The messages that robots exchange, and the transports that carry them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from protocol.messages import VERSION, Aborted, Idleness, Message, Path, Planned, Reached, Selected, Visit, Visited

__all__ = ["VERSION", "Aborted", "Idleness", "Message", "Path", "Planned", "Reached", "Selected", "Visit", "Visited"]


def __getattr__(name: str) -> Any:
    """Import the message classes on first use, so that the network process starts without pydantic."""
    if name in __all__:
        return getattr(import_module("protocol.messages"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
