"""Workers that run a `PerceptionPipeline`: in a child process on a robot, and in the same process in a simulation."""

import asyncio
import pickle
import signal
import struct
import sys
from contextlib import suppress
from typing import Any

from mapping.live.pipeline import PerceptionPipeline

_LENGTH = struct.Struct("<Q")


class WorkerLostError(Exception):
    pass


class PerceptionWorker:
    """Runs the pipeline in the calling thread.

    The first call must be `start`, with the constructor arguments of `PerceptionPipeline`.
    """

    def __init__(self) -> None:
        self._pipeline: PerceptionPipeline | None = None

    async def call(self, method: str, *arguments: Any, within: float) -> Any:
        return self.run(method, *arguments)

    async def close(self) -> None:
        self._pipeline = None

    def run(self, method: str, *arguments: Any) -> Any:
        if method == "start":
            self._pipeline = PerceptionPipeline(*arguments)
            return None
        return getattr(self._pipeline, method)(*arguments)


class ProcessWorker(PerceptionWorker):
    """Runs the pipeline in a child process. The child exits when its pipe closes, so it cannot outlive the daemon."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def call(self, method: str, *arguments: Any, within: float) -> Any:
        """Raise `WorkerLostError` if the process has died, or takes longer than `within` seconds."""
        try:
            async with asyncio.timeout(within):
                pipe = asyncio.subprocess.PIPE
                self._process = self._process or await asyncio.create_subprocess_exec(
                    sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
                )
                assert self._process.stdin and self._process.stdout
                self._process.stdin.write(await asyncio.to_thread(_framed, (method, *arguments)))
                await self._process.stdin.drain()
                (length,) = _LENGTH.unpack(await self._process.stdout.readexactly(_LENGTH.size))
                result = pickle.loads(await self._process.stdout.readexactly(length))
        except (EOFError, OSError) as error:
            raise WorkerLostError("it hangs" if isinstance(error, TimeoutError) else "it has died") from None
        if isinstance(result, Exception):
            raise result
        return result

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _framed(value: object) -> bytes:
    data = pickle.dumps(value)
    return _LENGTH.pack(len(data)) + data


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker, requests, replies = PerceptionWorker(), sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    while head := requests.read(_LENGTH.size):
        request = pickle.loads(requests.read(*_LENGTH.unpack(head)))
        try:
            result = worker.run(*request)
        except (ValueError, OSError) as error:
            result = error
        replies.write(_framed(result))
        replies.flush()


if __name__ == "__main__":
    _serve()
