"""The messages for the core's file store (requests and replies), and the core's overview of the patrol.

Anyone in the fleet may list and load items. A request that changes the store must carry the operator's signature and
the core's latest nonce, so it can be neither forged nor replayed. The files themselves are sent by `file_transfer`, as
a site is.
"""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from protocol.fleet.alerts import Alert
from protocol.fleet.orders import FileRef, UserName
from protocol.messages import VERSION, Amount, Count, Name, WireModel

CONTEXT = b"patrold store\n"
PAGE = 50
Kind: TypeAlias = Literal["site", "map", "graph", "trajectory", "mission"]
ItemName: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]
Suffix: TypeAlias = Annotated[str, Field(pattern=r"^\.[a-z0-9]{1,8}$")]


class Item(WireModel):
    kind: Kind
    name: ItemName = Field(description="A mission's name is its number")
    suffix: Suffix = Field(description="The suffix of its file, which tells the format")
    saved_at: float = Field(0, description="On the core's wall clock, for people to read; of a mission, its start")
    size: Count = Field(0, description="Bytes; of a mission, seconds")


class Acknowledgement(WireModel):
    kind: str = Field(max_length=32, description="With `subject` and `raised_at`, this names the alert")
    subject: str = Field(max_length=64)
    raised_at: float
    user: UserName
    note: str = Field("", max_length=200)


class Request(WireModel):
    version: int = VERSION
    id: Count = Field(description="Drawn at random. A request is repeated until it is answered")
    by: Name
    verb: Literal["list", "load", "save", "delete", "acknowledge", "record", "photo"]
    item: Item | None = None
    start: Count = Field(0, description="With `list`: how many items to skip")
    file: FileRef | None = Field(None, description="With `save`")
    holder: Name | None = Field(None, description="With `save`: the robot or operator to fetch the file from")
    span: tuple[Amount, Amount] | None = Field(
        None, description="With `record`, which offers a database of all orders and the journals between these times"
    )
    digest: str | None = Field(None, max_length=64, description="With `photo`, which offers that JPEG file")
    acknowledgement: Acknowledgement | None = Field(None, description="With `acknowledge`")
    nonce: Count = Field(0, description="With `save`, `delete` and `acknowledge`")


class Reply(WireModel):
    id: Count
    core: Name = Field(description="Whom to fetch `file` from")
    nonce: Count = Field(description="What the next change must bear")
    state: Literal["done", "busy", "again", "refused", "failed"] = Field(
        description="`again`: the nonce was not the latest. `refused`: the request is at fault"
    )
    problem: str = Field("", max_length=1000)
    items: tuple[Item, ...] = ()
    file: FileRef | None = None


class PlacedAlert(Alert):
    robot: Name | None = Field(None, description="The robot that has the problem, or that found it")
    place: str | None = Field(None, max_length=128, description="Where that was, in words")


class LoggedAlert(PlacedAlert):
    raised_at: float
    cleared_at: float | None = None
    acknowledged_by: UserName | None = None
    acknowledged_at: float | None = None
    note: str | None = Field(None, max_length=200)


class Photo(WireModel):
    at: float
    robot: Name
    node: str = Field(max_length=64, description="The checkpoint, or the place of a dispatch")
    digest: str = Field(pattern=r"^[0-9a-f]{64}$")


class Overview(WireModel):
    """The monitor's statistics, sent once a second. Times are on the core's wall clock, and only for display."""

    version: int = VERSION
    core: Name | None = None
    stand_in: bool = Field(False, description="It runs inside a console, and makes way for any other")
    now: float
    mission: Count | None = Field(None, description="The number of the running mission")
    started_at: float | None = None
    figures: dict[str, float] = Field({}, description="As in a summary; idleness over the last 600 s of listening")
    series: tuple[tuple[float, float | None, float | None], ...] = Field(
        (), description="Seconds into the mission, average and worst idleness; null where it was not listening"
    )
    alerts: tuple[LoggedAlert, ...] = Field((), description="Those that are not over, and then the latest")
    photos: tuple[Photo, ...] = Field((), description="The latest that the core has")
