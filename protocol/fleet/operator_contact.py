"""A challenge-response proof that an operator's machine is in contact with a robot.

The robot puts a random challenge into each status, and an operator's machine signs it. The answer proves contact at the
time when the challenge was generated, whoever relayed the two messages and however long they were delayed. So the proof
needs no synchronized clocks, and replaying it gains nothing.
"""

import asyncio
import random
from collections import deque
from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from protocol.fleet.signatures import body_of, has_valid_signature, with_signature
from protocol.fleet.status import Status
from protocol.keys import key
from protocol.transports import Transport

_CONTEXT = b"patrold contact\n"
_OPEN_CHALLENGES = 32


def answer(transport: Transport, fleet: str, status: Status, signing_key: Ed25519PrivateKey | None) -> None:
    payload = with_signature(_body(fleet, status.name, status.challenge or 0), _CONTEXT, signing_key)
    transport.publish(key(fleet, "contact", status.name), payload, to=status.name)


class Contact:
    """The robot's side of the proof: it issues challenges and verifies the answers."""

    def __init__(
        self, transport: Transport, fleet: str, robot: str, operator_key: Ed25519PublicKey | None, rng: random.Random
    ) -> None:
        self.proven_at: float | None = None
        """When the newest answered challenge was generated, on the event loop's clock."""
        self.on_proof: Callable[[], None] = lambda: None
        self._fleet, self._robot, self._key, self._rng = fleet, robot, operator_key, rng
        self._clock = asyncio.get_running_loop().time
        self._open: deque[tuple[bytes, float]] = deque(maxlen=_OPEN_CHALLENGES)
        transport.subscribe(key(fleet, "contact", robot), self._hear)

    def is_within(self, seconds: float) -> bool:
        return self.proven_at is not None and self._clock() - self.proven_at <= seconds

    def challenge(self) -> int:
        number = self._rng.getrandbits(52)
        self._open.append((_body(self._fleet, self._robot, number), self._clock()))
        return number

    def _hear(self, _key: str, payload: bytes) -> None:
        for body, drawn_at in self._open:
            is_news = body == body_of(payload) and (self.proven_at is None or drawn_at > self.proven_at)
            if is_news and has_valid_signature(payload, _CONTEXT, self._key):
                self.proven_at = drawn_at
                self.on_proof()
                return


def _body(fleet: str, robot: str, challenge: int) -> bytes:
    return f"{fleet} {robot} {challenge}".encode()
