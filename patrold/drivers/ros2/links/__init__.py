"""The ways to reach a robot's ROS 2 graph: through patrold's gateway, or directly over Zenoh.

Names of topics and actions are absolute here, with a leading slash.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from patrold.drivers import Problem
from planners import Twist


class Endpoint(NamedTuple):
    """A publisher, a subscriber or an action server that some other node has."""

    topic: str
    kind: str
    """Its type; empty if that is not known."""
    role: Literal["publisher", "subscriber", "action"]
    middleware: str = "gateway"
    domain: int | None = None
    """The ROS domain, where the link can see several."""


@dataclass(frozen=True)
class Subscription:
    topic: str
    kinds: Sequence[str]
    receive: Callable[[Any, float, bool], None]
    """Called on the link's thread with a message, its time of arrival, and whether it was latched.

    The message is `None` if it cannot be decoded.
    """
    wants_latched: Callable[[], bool] = lambda: False
    """Whether to keep asking for latched messages, on a link that does not get them unasked."""
    period: float = 0.0
    """Messages that follow each other more closely than this may be left out, s."""


class Outlet(NamedTuple):
    """Where and how velocities are published."""

    topic: str
    stamped: bool
    frame: str


class Goal(NamedTuple):
    """The goal of an action. It is sent once, however often its id is repeated."""

    id: int
    action: str
    kind: str
    fields: dict[str, Any]


class Link(ABC):
    """A link connects in the background, and again whenever it must. No method but `close` waits.

    Whatever it is told to do expires. It then publishes zero velocity until it is told something else.
    """

    about: str
    """What the link is connected to, in words."""

    @property
    @abstractmethod
    def problem(self) -> Problem | None:
        """Why the link is not up."""

    @property
    @abstractmethod
    def endpoints(self) -> tuple[Endpoint, ...]:
        """What the link last learnt of the other nodes."""

    @abstractmethod
    def explore(self) -> None:
        """Find out more about the other nodes soon, even at some cost, because something is missing."""

    @abstractmethod
    def advertise(self, outlet: Outlet) -> None:
        """Appear as a publisher of velocities, so that the base has found it before the first command."""

    @abstractmethod
    def drive(self, outlet: Outlet, twist: Twist, stamp: float, valid_for: float) -> None: ...

    @abstractmethod
    def say(self, topic: str, text: str, valid_for: float) -> None:
        """Publish a String, and no velocity until it expires."""

    @abstractmethod
    def request(self, topic: str, message: Any) -> None:
        """Publish a request to a door or a lift. It is dropped if the link is not up."""

    def pursue(self, goal: Goal, valid_for: float) -> None:
        """Send an action's goal, or keep it alive. It is cancelled when it expires, or by any other command."""
        raise NotImplementedError("only the gateway sends goals")

    @abstractmethod
    def go_quiet(self) -> None:
        """Publish no velocity until the next command."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect within a second."""
