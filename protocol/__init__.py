"""What robots say to each other, and the transports that carry it."""

from protocol.messages import VERSION, Aborted, Idleness, Message, Path, Planned, Reached, Selected, Visit, Visited

__all__ = ["VERSION", "Aborted", "Idleness", "Message", "Path", "Planned", "Reached", "Selected", "Visit", "Visited"]
