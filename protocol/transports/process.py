"""`ProcessTransport`, which runs the fleet's network in a child process that the daemon monitors and restarts.

All Zenoh sessions in a process share a few threads and the GIL. A separate process is the only way to ensure that
trouble on the fleet's network cannot delay the driver. It also lets a restart cure whatever goes wrong there.
"""

import asyncio
import pickle
import socket
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import structlog

from protocol.transports import Handler, TransportError, Urgency, is_under
from protocol.transports.network_process import REPORT_PERIOD, Pipe
from protocol.transports.settings import NodeSettings

_PATIENCE, _PATIENCE_AT_START = 4, 60
"""How many reports from the child may be missed in a row before it is restarted: normally, and while it starts.

They are counted rather than timed, since the daemon itself may have been frozen.
"""


class ProcessTransport:
    def __init__(self, node: NodeSettings) -> None:
        """Do not call this directly; use `open`."""
        self.relayed: frozenset[str] = frozenset()
        self.restarts = 0
        self._node, self._distant = node, frozenset[str]()
        self._subscriptions: list[tuple[str, Handler]] = []
        self._process: subprocess.Popen[bytes] | None = None
        self._pipes: list[Pipe] = []
        """One pipe for orders and control messages, and one for all else, so that a flood cannot delay an order."""
        self._patience, self._problem = 0, ""
        self._first_word = asyncio.Event()
        self._watching: asyncio.Task[None] | None = None

    @staticmethod
    async def open(node: NodeSettings) -> "ProcessTransport":
        """Start the child process and wait until it is ready. Raise `TransportError` if it cannot listen."""
        transport = ProcessTransport(node)
        await transport._start()
        with suppress(TimeoutError):
            await asyncio.wait_for(transport._first_word.wait(), _PATIENCE_AT_START * REPORT_PERIOD)
        if transport._problem or not transport._first_word.is_set():
            await transport.close()
            raise TransportError(transport._problem or "the network process does not start")
        transport._watching = asyncio.create_task(transport._watch())
        return transport

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def publish(self, key: str, payload: bytes, urgency: Urgency = Urgency.NORMAL, to: str | None = None) -> None:
        if self._pipes:
            send = self._pipes[0].send if urgency is Urgency.ORDER else self._pipes[1].send_soon
            send("publish", key, payload, int(urgency), to)

    def subscribe(self, prefix: str, handler: Handler) -> None:
        self._subscriptions.append((prefix, handler))
        self._configure()

    def set_distant(self, names: frozenset[str]) -> None:
        self._distant = names
        self._configure()

    def refuse(self, certificates: Collection[str]) -> None:
        if (refused := frozenset(certificates)) != self._node.refused:
            self._node = replace(self._node, refused=refused)
            self._configure()

    async def close(self) -> None:
        if self._watching:
            self._watching.cancel()
        await self._kill()

    def _configure(self) -> None:
        """Send the child its whole configuration. This is repeated after each report, so a dropped one does no harm."""
        if self._pipes:
            prefixes = [prefix for prefix, _ in self._subscriptions]
            self._pipes[0].send("configure", prefixes, self._distant, self._node.refused)

    def _on_word(self, what: str, *details: Any) -> None:
        if what == "message":
            key, payload = details
            for prefix, handler in self._subscriptions:
                if is_under(key, prefix):
                    handler(key, payload)
            return
        if what == "report":
            self.relayed, self._patience = details[0], _PATIENCE
            self._configure()
        else:
            self._problem, self._patience = self._problem or (details[0] if details else "the network process ended"), 0
        self._first_word.set()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(REPORT_PERIOD)
            self._patience -= 1
            if self._patience < 0:
                problem, self.restarts = self._problem or "the network process does not answer", self.restarts + 1
                if self.restarts.bit_count() == 1:  # the log stays short if it fails for days
                    structlog.get_logger().warning("restarting the network", problem=problem, restarts=self.restarts)
                await self._kill()
                await self._start()

    async def _start(self) -> None:
        pairs = [socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET) for _ in range(2)]
        self._pipes = [Pipe(ours, self._on_word) for ours, _ in pairs]
        self._patience, self._problem = _PATIENCE_AT_START, ""
        numbers = [theirs.fileno() for _, theirs in pairs]
        command = [sys.executable, "-P", "-m", "protocol.transports.network_process", *map(str, numbers)]
        pairs[0][0].send(pickle.dumps(self._node))
        self._configure()
        try:
            self._process = await asyncio.to_thread(
                subprocess.Popen, command, stdin=subprocess.DEVNULL, pass_fds=numbers
            )
        except OSError as error:
            self._on_word("failure", f"the network process cannot be started: {error}")
        finally:
            for _, theirs in pairs:
                theirs.close()

    async def _kill(self) -> None:
        """Kill the child outright. It has nothing to save, and Zenoh's routers may panic during an orderly close."""
        for pipe in self._pipes:
            pipe.close()
        process, self._process, self._pipes, self.relayed = self._process, None, [], frozenset()
        if process:
            process.kill()
            await asyncio.to_thread(process.wait)
