"""A robot's journal: its entries, their signatures, and the messages by which a core fetches them.

An entry is one line: a signature in Base64, a space, and JSON. Those bytes are what the robot stores and sends, and
what the core keeps. The robot signs with the key of its certificate.
"""

import base64
import binascii
from typing import Literal

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import Field

from protocol.fleet.alerts import Alert
from protocol.fleet.orders import FileRef, SignedOrder, UserName
from protocol.messages import VERSION, Amount, Count, Name, NodeName, Position, WireModel

HEARTBEAT = 60.0
"""A running daemon writes a `clock` entry this often, s."""
RESTATE = 6 * 3600.0
"""It writes its state and the site's places again this often, so that a reader need not look further back, s."""
LOOK_BACK = RESTATE + 2 * HEARTBEAT
"""The record of a span of time depends on entries from this long before and after it, s."""
DISPATCH = "(dispatch)"
"""The name in the `action` entry that tells how a dispatch went. No checkpoint's action can have it."""
ENTRY, PAGE = b"patrold journal entry\n", b"patrold journal page\n"
_ALGORITHM = ec.ECDSA(hashes.SHA256())


class OrderSummary(WireModel):
    id: str = Field(max_length=64)
    verb: str = Field(max_length=32)
    by: UserName | None = None
    given_at: Amount | None = None
    robots: tuple[Name, ...] = ()
    place: NodeName | Position | None = None

    @staticmethod
    def of(signed: SignedOrder) -> "OrderSummary":
        verb = "dispatch" if signed.order.dispatch else signed.order.verb
        return OrderSummary(id=signed.id, **signed.order.model_dump() | {"verb": verb})


class Entry(WireModel):
    """One thing that happened. Its time is told by the daemon's own steady clock, which the core converts."""

    robot: Name
    journal: Count = Field(description="Drawn at random when the journal is begun")
    number: Count = Field(description="Counts the journal's entries from 0, so that a missing one shows")
    boot: Count = Field(description="Drawn at random at each start of the daemon")
    uptime: Amount = Field(description="Seconds since that start")
    kind: str = Field(max_length=32, description="visit, stay, action, photo, alert, order, state, places or clock")
    node: NodeName | None = Field(None, description="With `visit`, `stay`, `action` and `photo`")
    stayed: Amount = Field(0, description="With `stay`: how long the robot has been at the node, s")
    name: str | None = Field(None, max_length=64, description="The action, the state, or a digest of all the places")
    ok: bool | None = Field(None, description="Whether an action succeeded, or an alert has cleared")
    text: str | None = Field(None, max_length=500, description="An action's result")
    photo: FileRef | None = Field(None, description="A JPEG file, which the robot hands on like a site")
    alert: Alert | None = None
    order: OrderSummary | None = Field(None, description="An order that the robot has taken up")
    places: dict[NodeName, Amount] | None = Field(
        None, description="Some of the site's nodes, each with its deadline in minutes, or 0"
    )
    schedule: dict[Count, str] | None = Field(
        None, description="With `places`: a part of the schedule's JSON, under the index of its first character"
    )
    clocks: dict[str, float] | None = Field(
        None, max_length=16, description="What other clocks read at that moment: the wall's, the kernel's, teammates'"
    )


class JournalRequest(WireModel):
    version: int = VERSION
    by: Name
    nonce: Count = Field(description="Drawn at random, and returned, so that the robot's clock is read afresh")
    journal: Count | None = Field(None, description="If the robot has another, it answers from its first entry")
    start: Count = Field(0, description="The number of the first entry that is wanted")
    length: Count = Field(description="About how many bytes to send")
    wants_certificate: bool = False


class JournalPage(WireModel):
    """The first line of an answer, signed like an entry. The entries follow, one on each line."""

    format: Literal[1] = 1
    nonce: Count
    journal: Count
    start: Count = Field(description="The number of the first entry sent. Any before it that were wanted are lost")
    end: Count = Field(description="The number that the journal's next entry will have")
    digest: str = Field(max_length=64, description="SHA-256 of the entries that follow")
    boot: Count
    uptime: Amount
    wall: float = Field(description="The robot's wall clock, which may be wrong")
    certificate: str | None = Field(None, max_length=8192)


def signed_line(model: Entry | JournalPage, context: bytes, key: ec.EllipticCurvePrivateKey | None) -> bytes:
    """Return the line, without its end. With no key, its signature is empty."""
    body = model.model_dump_json(exclude_defaults=True).encode()
    return base64.b64encode(key.sign(context + body, _ALGORITHM) if key else b"") + b" " + body


def json_of(line: bytes) -> bytes:
    return line.partition(b" ")[2]


def is_signed(line: bytes, context: bytes, key: ec.EllipticCurvePublicKey) -> bool:
    signature, _, body = line.partition(b" ")
    try:
        key.verify(base64.b64decode(signature), context + body, _ALGORITHM)
    except (InvalidSignature, binascii.Error):
        return False
    return True


def daemon_clock(boot: int) -> str:
    """The name in `Entry.clocks` of a daemon's uptime."""
    return f"daemon {boot}"


def wall_clock(robot: str) -> str:
    return f"wall {robot}"
