"""The orders that operators give to the fleet, and the functions that sign and verify them."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, TypeAlias

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import Field, ValidationError

from protocol.fleet.signatures import body_of, has_valid_signature, with_signature
from protocol.messages import MAX_MESSAGE_BYTES, VERSION, Amount, Coordinate, Count, Name, NodeName, Position, WireModel

MAX_SITE_BYTES = 2**30
MAX_VIA = 64
_CONTEXT = b"patrold order\n"

Verb: TypeAlias = Literal[
    "start", "pause", "resume", "stop", "goto", "withdraw", "return", "estop", "release", "retire", "locate", "save",
    "edit",
]  # fmt: skip
STOPS = ("estop", "stop", "pause", "withdraw")
"""The verbs that can only keep robots still. They win over any order that their issuer did not know of."""
UserName: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]


class FileRef(WireModel):
    digest: str = Field(pattern=r"^[0-9a-f]{64}$", description="The root of a SHA-256 tree over the site's chunks")
    size: int = Field(gt=0, le=MAX_SITE_BYTES, description="Bytes")


class Dispatch(WireModel):
    """Makes a `goto` a short look, after which the robot returns to what it did. It lifts no stop and no pause."""

    look: float = Field(ge=0, le=3600, description="How long to stay there, s")
    patience: float = Field(gt=0, le=86400, description="Give up if the way there takes longer than this, s")


class Order(WireModel):
    """An operator's command. Precedence follows from which orders its issuer had seen, never from a clock."""

    version: int = VERSION
    fleet: Name
    issuer: Name = Field(description="Drawn at random by each operator's machine")
    number: Count = Field(description="Counts that machine's orders")
    seen: dict[Name, Count] = Field(
        {}, description="For each other issuer, the highest number known when this was given"
    )
    verb: Verb = Field(
        description="start, pause, resume, stop, goto, withdraw, return, estop, release, retire, locate, save or edit"
    )
    robots: tuple[Name, ...] = Field((), description="Those whom it is for; none means the whole fleet")
    site: FileRef | None = Field(None, description="With `start` or `edit`: the whole fleet's site from now on")
    graph: FileRef | None = Field(None, description="With `site`: a graph file that takes the place of the site's own")
    place: NodeName | Position | None = Field(None, description="With `goto`")
    via: tuple[NodeName | Position, ...] = Field((), max_length=MAX_VIA, description="With `goto`: places on the way")
    dispatch: Dispatch | None = Field(None, description="With `goto`")
    trajectory: bool | None = Field(None, description="With `save`: where the robot has driven, and not its map")
    pose: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = Field(
        None, description="With `locate`: x, y, z, yaw"
    )
    certificates: tuple[str, ...] = Field((), description="With `retire`: common names that are to be refused for good")
    by: UserName | None = Field(None, description="Who gave it: a user of the console, or `account@machine`")
    given_at: Amount | None = Field(None, description="On the issuer's wall clock, for people to read")

    def is_for(self, robot: str) -> bool:
        return not self.robots or robot in self.robots

    def follows(self, other: "Order") -> bool:
        """Whether the issuer already knew of `other` when it gave this order."""
        known = self.number - 1 if other.issuer == self.issuer else self.seen.get(other.issuer, -1)
        return other.number <= known


@dataclass(frozen=True)
class SignedOrder:
    """An order with the exact bytes that were signed, which are also what is sent and stored.

    The payload is a 64-byte signature followed by the order as JSON.
    """

    order: Order
    payload: bytes

    @cached_property
    def id(self) -> str:
        return hashlib.sha256(body_of(self.payload)).hexdigest()[:12]


def sign(order: Order, key: Ed25519PrivateKey | None) -> SignedOrder:
    body = order.model_dump_json(exclude_none=True, exclude=None if order.via else {"via"}).encode()
    return SignedOrder(order, with_signature(body, _CONTEXT, key))


def verify(payload: bytes, fleet: str, key: Ed25519PublicKey | None) -> SignedOrder | None:
    """Decode a signed order. Return `None` unless the operator signed it for this fleet and protocol version."""
    if len(payload) > MAX_MESSAGE_BYTES or not has_valid_signature(payload, _CONTEXT, key):
        return None
    try:
        order = Order.model_validate_json(body_of(payload))
    except ValidationError:
        return None
    return SignedOrder(order, payload) if (order.fleet, order.version) == (fleet, VERSION) else None
