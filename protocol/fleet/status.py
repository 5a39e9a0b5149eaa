"""The status report that each peer broadcasts once a second, and whenever its status changes."""

from pydantic import Field

from protocol.fleet.alerts import Alert
from protocol.fleet.orders import FileRef
from protocol.messages import VERSION, Coordinate, Count, Name, NodeName, WireModel

IN_A_LIFT = "in a lift"


def is_charging(activity: str | None) -> bool:
    """Return whether a status's activity is a stage of charging, which begins with the drive to a dock."""
    return activity not in (None, "checkpoint", IN_A_LIFT)


class Status(WireModel):
    version: int = VERSION
    name: Name = Field(description="The name of the robot, or of an operator's command")
    state: str = Field(max_length=32, description="What the robot is doing; `operator` for an operator's machine")
    book: str = Field(max_length=64, description="A digest of the orders that it holds")
    boot: Count = Field(0, description="Drawn at random at each start")
    sequence: Count = Field(0, description="Counts this boot's reports")
    obeyed: tuple[str, ...] = Field((), description="The orders for this robot that are in force, and safe on its disk")
    site: FileRef | None = Field(None, description="The site that it holds whole, and will hand on")
    graph: FileRef | None = Field(None, description="The edited graph that it patrols by, and will hand on")
    saved: dict[str, FileRef] = Field(
        {}, description="For the last `save` order, by its id, the file that it will hand on"
    )
    fetched: float | None = Field(None, ge=0, le=1, description="How much it has of a site that it is fetching")
    reason: str = Field("", max_length=500, description="Why it stands still, if it does")
    refusal: str = Field("", max_length=500, description="Why it cannot carry out its orders, if it cannot")
    goal: NodeName | None = None
    pose: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = Field(None, description="x, y, z and yaw")
    battery: float | None = Field(None, ge=0, le=1)
    teammates: Count = Field(0, description="How many it hears")
    hears: tuple[Name, ...] | None = Field(
        None, max_length=256, description="The robots whose status has reached it in the last 3 s, by any way"
    )
    relayed: tuple[Name, ...] | None = Field(
        None, max_length=256, description="Those among `hears` to which it has no link of its own"
    )
    challenge: Count | None = Field(None, description="With `mission.max_silence`: for an operator's machine to sign")
    alerts: tuple[str, ...] = Field((), max_length=16, description="Each alert in words")
    troubles: tuple[Alert, ...] = Field((), max_length=16, description="The same alerts, whole")
    activity: str | None = Field(None, max_length=32, description="`checkpoint`, `in a lift`, or a stage of charging")
    blocked: Count | None = Field(None, description="How many points it has found to block a way")
    clock: float | None = Field(
        None, description="Its wall clock, if it is an operator's machine or follows a schedule. Only alerts use it"
    )
