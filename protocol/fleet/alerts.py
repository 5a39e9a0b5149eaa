"""Alerts: problems that an operator should know of. Each is announced when it is raised and when it is cleared."""

from pydantic import Field

from protocol.messages import VERSION, Name, WireModel


class Alert(WireModel):
    kind: str = Field(
        max_length=32,
        description="Such as stuck, lost, base, setup, unreachable, blocked, zone, deadline, battery, dock, action, "
        "clock, dispatch, restart, door, open-door, lift, in-lift or silent",
    )
    subject: str = Field(max_length=64, description="The robot, node, dock, door or lift that it is about")
    text: str = Field(max_length=200, description="The trouble, in words")
    cause: str = Field("", max_length=500)

    @property
    def topic(self) -> tuple[str, str]:
        """The alert's identity. Two alerts with the same topic are the same problem, whoever reports them."""
        return self.kind, self.subject


class AlertEvent(Alert):
    version: int = VERSION
    by: Name = Field(description="The robot that reports it")
    active: bool = Field(description="True when it is raised, and false when it is cleared")
