"""What the journals say of a span of time. All times are seconds since 1970, on the core's clock."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.fleet.journal import OrderSummary
from protocol.fleet.store_messages import LoggedAlert, Photo

OFF, UNKNOWN = "off", "unknown"


class Spell(NamedTuple):
    """A time for which a robot was in one condition."""

    robot: str
    start: float
    end: float
    condition: str
    """Its state, `charging`, `OFF`, or `UNKNOWN` where the record is incomplete."""
    why: str = ""


class Visits(NamedTuple):
    """Each row is a robot's stay at a node, in order of arrival."""

    arrived: NDArray[np.float64]
    left: NDArray[np.float64]
    node: NDArray[np.int64]
    robot: NDArray[np.int64]
    is_exact: NDArray[np.bool_]
    """Whether the time is known, and not estimated from the robot's wall clock."""
    node_names: list[str]
    robot_names: list[str]


class ActionResult(NamedTuple):
    at: float
    robot: str
    node: str
    action: str
    ok: bool
    result: str


_GLOSSES = {"estop": "(emergency stop)", "release": "(of the emergency stop)", "edit": "(of the site or its schedule)"}


class LoggedOrder(NamedTuple):
    at: float
    """When the first robot took it up, or else when it was given."""
    order: OrderSummary
    acknowledged: list[str]

    @property
    def in_words(self) -> str:
        order = self.order
        place = order.place if isinstance(order.place, str | None) else "({:g}, {:g}, {:g})".format(*order.place)
        return " ".join(filter(None, (order.verb, _GLOSSES.get(order.verb), *order.robots, place and f"to {place}")))


@dataclass(frozen=True)
class PatrolRecord:
    fleet: str
    start: float
    end: float
    zone: tzinfo | None
    visits: Visits
    places: list[tuple[float, dict[str, float]]]
    """From each of these times on, the site's nodes, each with its deadline in minutes, or 0. Off hours, none."""
    spells: list[Spell]
    actions: list[ActionResult]
    alerts: list[LoggedAlert]
    orders: list[LoggedOrder]
    photos: list[Photo]
    read_photo: Callable[[str], bytes | None]
    """Returns the JPEG with a digest, if it is kept. It works only while the record's database is open."""
    signatures: str
    """What is known of the entries' signatures, as a sentence."""
    doubts: list[str]
    """Each sign that the record was changed, as a sentence."""

    @property
    def off_hours(self) -> list[tuple[float, float]]:
        """The starts and ends of the times in which the schedule had no patrol."""
        ends = [*(at for at, _ in self.places[1:]), self.end]
        return [(max(at, self.start), end) for (at, places), end in zip(self.places, ends, strict=False) if not places]
