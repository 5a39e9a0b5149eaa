"""The broadcast messages of the paper's Table 2, and the envelope in which they travel.

Within a version, fields and kinds are only ever added, with defaults, and receivers ignore what they do not know.
"""

from typing import Annotated, ClassVar, Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1
MAX_MESSAGE_BYTES = 32 * 1024
MAX_PATH_POINTS = 64
MAX_VISITS = 64

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,31}$"
Name: TypeAlias = Annotated[str, Field(pattern=NAME_PATTERN)]
"""A fleet's or a robot's name. It becomes part of a key, so it has no character with a meaning there."""
NodeName: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**53)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=1e10)]
Coordinate: TypeAlias = Annotated[float, Field(ge=-1e8, le=1e8)]
Position: TypeAlias = tuple[Coordinate, Coordinate, Coordinate]


class Wire(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class _Broadcast(Wire):
    subject: ClassVar[str | None] = None
    """Of two messages from one robot on one subject, the later replaces the earlier. `None`: both count."""


class Reached(_Broadcast):
    """The sender has reached its goal."""

    subject = "goal"
    kind: Literal["reached"] = "reached"
    node: NodeName
    visit: Count = Field(description="With the sender's name and boot id, this identifies the visit")


class Visited(_Broadcast):
    """The sender is at a node that is not, or no longer, its goal."""

    kind: Literal["visited"] = "visited"
    node: NodeName
    visit: Count


class Planned(_Broadcast):
    """The sender wants this goal, and has no path to it yet."""

    subject = "goal"
    kind: Literal["planned"] = "planned"
    node: NodeName


class Selected(_Broadcast):
    """The sender is on its way to this goal."""

    subject = "goal"
    kind: Literal["selected"] = "selected"
    node: NodeName
    cost: Amount = Field(description="Length of the remaining path, m")


class Aborted(_Broadcast):
    """The sender has given this goal up."""

    subject = "goal"
    kind: Literal["aborted"] = "aborted"
    node: NodeName


class Path(_Broadcast):
    """Where the sender is, and where it means to drive."""

    subject = "path"
    kind: Literal["path"] = "path"
    points: tuple[Position, ...] = Field(min_length=1, max_length=MAX_PATH_POINTS, description="Its position first")
    cost: Amount = Field(description="Length of the whole remaining path, m")
    radius: float = Field(gt=0, le=10, description="The sender's bounding radius, m")


class Visit(NamedTuple):
    """The last visit that the sender knows of a node. It has an age, since no two clocks agree."""

    node: NodeName
    robot: Name
    boot: Count
    number: Count
    age: Amount


class Idleness(_Broadcast):
    """The sender's idleness estimates, or a part of them on a large graph."""

    kind: Literal["idleness"] = "idleness"
    visits: tuple[Visit, ...] = Field(max_length=MAX_VISITS)


Message: TypeAlias = Reached | Visited | Planned | Selected | Aborted | Path | Idleness


class Header(Wire):
    version: int
    fleet: Name
    robot: Name
    boot: Count = Field(description="Drawn at random each time that the sender starts")
    sequence: Count = Field(description="Counts the sender's messages since it started")
    uptime: Amount = Field(description="Seconds since the sender started, on its own monotonic clock")


class Envelope(Header):
    message: Message = Field(discriminator="kind")
