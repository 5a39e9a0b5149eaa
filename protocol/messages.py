"""The broadcast messages of the paper's Table 2, three that patrold adds, and the envelope that carries them.

Within a protocol version, fields and kinds are only ever added, with defaults, and receivers ignore what they do not
know.
"""

from typing import Annotated, ClassVar, Literal, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1
MAX_MESSAGE_BYTES = 32 * 1024
MAX_PATH_POINTS = 64
MAX_VISITS = 64
MAX_OBSTRUCTION_POINTS = 64
MAX_WALK = 8

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,31}$"
Name: TypeAlias = Annotated[str, Field(pattern=NAME_PATTERN)]
"""A fleet's or a robot's name. It becomes part of a Zenoh key, so characters that are special there are excluded."""
NodeName: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**53)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=1e10)]
Coordinate: TypeAlias = Annotated[float, Field(ge=-1e8, le=1e8)]
Position: TypeAlias = tuple[Coordinate, Coordinate, Coordinate]


class WireModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class _Broadcast(WireModel):
    subject: ClassVar[str | None] = None
    """A robot's later message replaces its earlier one with the same subject. With `None`, every message counts."""


class Reached(_Broadcast):
    """The sender has reached its goal."""

    subject = "goal"
    kind: Literal["reached"] = "reached"
    node: NodeName
    visit: Count = Field(description="With the sender's name and boot id, this identifies the visit")
    edge: NodeName | None = Field(None, description="The key of the edge that the sender has just walked")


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


class Way(WireModel):
    """A claim to right of way along a path. The lowest (ticket, root, -depth, sender's name) goes first."""

    ticket: Count = Field(
        description="A place in the queue. With each goal, the sender takes a higher number than any it has heard"
    )
    root: Name = Field(description="Whose ticket it is: the sender's own, or that of the robot it makes way for")
    depth: int = Field(ge=0, le=255, description="How many robots the ticket has been handed down through")
    lease: Amount = Field(description="How much of the path those of lower rank must leave free, m")
    clear: Amount = Field(description="How much of the path the sender may drive before its next message, m")
    waited: Amount = Field(description="Seconds since the sender set out for its goal")
    speed: float | None = Field(None, gt=0, le=10, description="The sender's top speed, m/s; default: the receiver's")
    keep: float | None = Field(
        None, gt=0, le=10, description="The sender's safety distance, m; default: the receiver's"
    )


class Booking(WireModel):
    """A claim to a lift. A robot that is inside goes first, and otherwise the lowest (ticket, sender's name)."""

    lift: NodeName
    ticket: Count = Field(description="A place in the queue: a higher number than any that the sender had heard")
    is_inside: bool = Field(False, description="If so, the sender may be out of radio range for a minute")


class Path(_Broadcast):
    """Where the sender is, and where it means to drive."""

    subject = "path"
    kind: Literal["path"] = "path"
    points: tuple[Position, ...] = Field(
        min_length=1, max_length=MAX_PATH_POINTS, description="The path's points, starting at the sender's position"
    )
    cost: Amount = Field(description="Length of the whole remaining path, m")
    radius: float = Field(gt=0, le=10, description="The sender's bounding radius, m")
    yaw: float | None = Field(None, ge=-7, le=7, description="Its heading, rad, for those who watch")
    way: Way | None = Field(None, description="Absent if the sender does not give way: drive round it")
    off_duty: bool | None = Field(None, description="The sender is not patrolling, so the others cover for it")
    held: bool | None = Field(None, description="The sender will not move at all, not even to give way")
    booking: Booking | None = Field(None, description="The lift that the sender waits for or uses")


class Visit(NamedTuple):
    """The last visit to a node that the sender knows of. Its time is given as an age, since robots' clocks differ."""

    node: NodeName
    robot: Name
    boot: Count
    number: Count
    age: Amount


class Idleness(_Broadcast):
    """The sender's idleness estimates, or a part of them on a large graph."""

    kind: Literal["idleness"] = "idleness"
    visits: tuple[Visit, ...] = Field(max_length=MAX_VISITS)
    edges: tuple[Visit, ...] | None = Field(
        None, max_length=MAX_VISITS, description="The last walks of some edges, each with its key in place of a node"
    )


class Ability(WireModel):
    """What the team must know of a robot to share the work."""

    kind: Count = Field(description="A digest of its body and limits. Robots of one kind derive the same tours")
    speed: float = Field(gt=0, le=10, description="m/s")
    barred: str = Field(
        "0", pattern=r"^[0-9a-f]{1,1250}$", description="Hexadecimal. Bit k is set if it cannot reach the k-th node"
    )


class Intent(_Broadcast):
    """The sender's share of the team plan, and the obstructions that it has found."""

    subject = "intent"
    kind: Literal["intent"] = "intent"
    plan: Count = Field(description="A digest of the plan. Tours and stops mean nothing under another one")
    tour: Count | None = Field(None, description="The tour that the sender has taken")
    stop: Count | None = Field(None, description="The next stop on that tour, once the sender has got onto it")
    obstructions: tuple[Position, ...] = Field((), max_length=MAX_OBSTRUCTION_POINTS)
    ability: Ability | None = Field(None, description="Default: the receiver's own")
    home: tuple[Count, Count] | None = Field(
        None, description="In a mixed team: a round of sharing, and the node that the sender was at when it began"
    )
    walk: tuple[tuple[NodeName, Amount], ...] | None = Field(
        None,
        max_length=MAX_WALK,
        description="From a robot that follows no team plan: the node that it came from, and those that it means to "
        "visit, each with the seconds until then",
    )


class Charge(_Broadcast):
    """The sender's battery, and its claim to a dock."""

    subject = "charge"
    kind: Literal["charge"] = "charge"
    level: float = Field(ge=0, le=1)
    slack: float = Field(ge=-1e10, le=1e10, description="Seconds until it must set out for a dock")
    dock: NodeName | None = Field(None, description="The dock that it claims")
    docked: bool = Field(False, description="Whether it is there. If so it keeps the dock; else the least slack wins")
    wants: tuple[NodeName, ...] = Field((), max_length=8, description="The docks that it is waiting its turn for")


class Acted(_Broadcast):
    """The result of a checkpoint's action. It is repeated now and then, for a monitor that was not listening."""

    kind: Literal["acted"] = "acted"
    node: NodeName
    visit: Count = Field(description="The visit that it belongs to")
    action: Name
    ok: bool
    result: str = Field(max_length=500, description="The answer, or what went wrong")
    age: Amount = Field(0, description="Seconds since that visit")


Message: TypeAlias = Reached | Visited | Planned | Selected | Aborted | Path | Idleness | Intent | Charge | Acted


class Header(WireModel):
    version: int
    fleet: Name
    robot: Name
    boot: Count = Field(description="Drawn at random each time that the sender starts")
    sequence: Count = Field(description="Counts the sender's messages since it started")
    site: str | None = Field(None, max_length=16, description="The start of the digest of the sender's site")
    uptime: Amount = Field(description="Seconds since the sender started, on its own monotonic clock")


class Envelope(Header):
    message: Message = Field(discriminator="kind")
