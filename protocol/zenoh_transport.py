"""The transport over Zenoh. It opens the endpoints that it is given and no others, and never multicasts."""

import asyncio
import contextlib
import json
import threading
from collections import deque
from collections.abc import Sequence

import zenoh

from protocol.transport import Handler

MAX_PAYLOAD_BYTES = 2**18
_BACKLOG = 1024
"""Messages that may wait for the loop. Past that the oldest go: fresh news is worth more."""
_BATCH = 64
"""Messages handled before the loop's timers get a turn."""
_CLOSE_DEADLINE = 1.0


class TransportError(OSError):
    """The network could not be opened."""


def zenoh_config(listen: Sequence[str], connect: Sequence[str]) -> zenoh.Config:
    settings = {
        "mode": "peer",
        "listen/endpoints": list(listen),
        "connect/endpoints": list(connect),
        "connect/retry": {"period_init_ms": 100, "period_max_ms": 500, "period_increase_factor": 2},
        "scouting/multicast/enabled": False,
        "scouting/gossip/enabled": False,
        "scouting/delay": 0,
        "transport/link/tx/lease": 2000,
        "transport/shared_memory/enabled": False,
    }
    config = zenoh.Config()
    for name, value in settings.items():
        config.insert_json5(name, json.dumps(value))
    return config


class ZenohTransport:
    """Create it on the event loop. Peers may come and go in any order: Zenoh reconnects by itself."""

    def __init__(self, *, listen: Sequence[str] = (), connect: Sequence[str] = ()) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[Handler, str, bytes]] = deque(maxlen=_BACKLOG)
        self._draining = False
        self._closed = False
        try:
            self._session = zenoh.open(zenoh_config(listen, connect))
        except zenoh.ZError as error:
            cause = str(error).split(" at /")[0]
            raise TransportError(f"cannot listen on {list(listen)} and connect to {list(connect)}: {cause}") from None

    def publish(self, key: str, payload: bytes) -> None:
        if not self._closed:
            self._session.put(key, payload, congestion_control=zenoh.CongestionControl.DROP, express=True)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        def on_zenoh_thread(sample: zenoh.Sample) -> None:
            # Enough of an oversized payload is kept for the receiver to see that it is one.
            self._waiting.append((handler, str(sample.key_expr), sample.payload.to_bytes()[: MAX_PAYLOAD_BYTES + 1]))
            if not self._draining:
                self._draining = True
                with contextlib.suppress(RuntimeError):  # the loop has ended
                    self._loop.call_soon_threadsafe(self._drain)

        # A direct callback needs no Python thread of its own, which would keep the interpreter from exiting.
        callback = zenoh.handlers.Callback(on_zenoh_thread, indirect=False)
        self._session.declare_subscriber(f"{prefix}/**", callback, allowed_origin=zenoh.Locality.REMOTE)

    def _drain(self) -> None:
        self._draining = False
        batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
        if self._waiting:
            self._draining = True
            self._loop.call_soon(self._drain)
        for handler, key, payload in batch if not self._closed else ():
            handler(key, payload)

    async def close(self) -> None:
        def close_session() -> None:
            with contextlib.suppress(zenoh.ZError):
                self._session.close()  # type: ignore[no-untyped-call]

        # With a frozen peer, closing takes many seconds: leave it to a thread that nothing waits for.
        self._closed = True
        closer = threading.Thread(target=close_session, daemon=True)
        closer.start()
        await asyncio.to_thread(closer.join, _CLOSE_DEADLINE)
