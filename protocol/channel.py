"""One robot's line to its team: messages go in and out, and envelopes, keys and bytes stay inside."""

import asyncio
from collections.abc import Callable

from protocol.gate import Gate
from protocol.keys import key
from protocol.messages import VERSION, Envelope, Message
from protocol.transport import Transport


class Channel:
    def __init__(self, transport: Transport, fleet: str, robot: str, boot: int) -> None:
        self.fleet = fleet
        self.robot = robot
        self.boot = boot
        self.gate = Gate(fleet, robot)
        self.bytes_sent = 0
        self._transport = transport
        self._prefix = key(fleet, "team", robot)
        self._clock = asyncio.get_running_loop().time
        self._started_at = self._clock()
        self._sequence = 0

    def broadcast(self, message: Message) -> None:
        self._sequence += 1
        envelope = Envelope(
            version=VERSION,
            fleet=self.fleet,
            robot=self.robot,
            boot=self.boot,
            sequence=self._sequence,
            uptime=round(self._clock() - self._started_at, 3),
            message=message,
        )
        payload = envelope.model_dump_json(exclude_none=True).encode()
        self.bytes_sent += len(payload)
        self._transport.publish(f"{self._prefix}/{message.kind}", payload)

    def listen(self, receive: Callable[[Envelope, float], None]) -> None:
        """Call `receive` with each fresh message from a teammate, and the time of its receipt."""

        def on_payload(_key: str, payload: bytes) -> None:
            now = self._clock()
            if envelope := self.gate.admit(payload, now):
                receive(envelope, now)

        self._transport.subscribe(key(self.fleet, "team"), on_payload)
