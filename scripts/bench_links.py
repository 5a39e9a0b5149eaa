"""Zenoh's links under packet loss, side by side between two network namespaces. It needs root.

Usage: .venv/bin/python scripts/bench_links.py [--seconds 60]

Each link carries path-sized messages both ways at 10 Hz, and a 16 KiB chunk every 5 s, as a site transfer does.
A cell has the share of messages that came in time, the longest wait for one, and the share of chunks that came.
"""

import argparse
import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from patrold.operator.fleet import folder as names
from patrold.operator.fleet.enrolment import create_fleet
from patrold.runtime.timing import ticks
from patrold.sim.realtime.namespaces import hosts
from protocol.fleet.chunks import CHUNK_BYTES
from protocol.transports import Urgency
from protocol.transports.mesh import MeshTransport
from protocol.transports.settings import NodeSettings, Tls

LINKS = {
    "TLS over TCP": "tls/{}",
    "QUIC streams": "quic/{}",
    "QUIC datagrams": "quic/{}?rel=0",
    "UDP, unsecured": "udp/{}",
}
IN_TIME = 0.6
"""Right of way counts on messages that take less than this, s."""
_SETTLE = 4.0
_COPIES = 8
"""Of each link, side by side: what one does under heavy loss is mostly luck."""


async def end_of_link(endpoint: str, tls: Tls | None, listens: bool, start: float, seconds: float) -> dict[str, float]:
    """Both ends share one machine, and so one clock."""
    transport = MeshTransport(
        NodeSettings("bench", "ab"[listens], (endpoint,) * listens, (endpoint,) * (not listens), tls)
    )
    heard: list[tuple[float, float]] = []
    chunks: list[bytes] = []
    transport.subscribe("patrold/bench/team", lambda _, payload: heard.append((float(payload), time.monotonic())))
    transport.subscribe("chunk", lambda _, payload: chunks.append(payload))
    await asyncio.sleep(start - time.monotonic())
    sent = 0
    async for now in ticks(0.1):
        if now > start + seconds:
            break
        transport.publish("patrold/bench/team", repr(now).encode().ljust(400))
        if (sent := sent + 1) % 50 == 0:
            transport.publish("chunk", bytes(CHUNK_BYTES), Urgency.BULK)
    await asyncio.sleep(_SETTLE)
    await transport.close()
    fresh = [start, *(at for then, at in heard if at - then < IN_TIME), start + seconds]
    return {
        "in_time": (len(fresh) - 2) / sent,
        "gap": float(np.diff(fresh).max()),
        "chunks": len(chunks) / (sent // 50),
    }


async def host(folder: Path, address: str, listens: bool, start: float, seconds: float) -> None:
    tls = Tls(folder / names.AUTHORITY, folder / names.LINK_CERTIFICATE, folder / names.LINK_KEY)
    ends = (
        end_of_link(link.format(f"{address}:{7500 + k}"), None if "udp" in link else tls, listens, start, seconds)
        for k, link in enumerate([*LINKS.values()] * _COPIES)
    )
    print(json.dumps(await asyncio.gather(*ends)), flush=True)
    os._exit(0)  # sessions on jammed links may still be closing


def measure(folder: Path, loss: float, seconds: float) -> list[dict[str, float]]:
    with hosts(["a", "b"], kilobits=100_000) as net:
        start = time.monotonic() + 2 * _SETTLE
        ends = [
            subprocess.Popen(
                [
                    *net.inside(name),
                    sys.executable,
                    __file__,
                    "--host",
                    json.dumps([str(folder), net.radio("a"), name == "a", start, seconds]),
                ],
                stdout=subprocess.PIPE,
            )
            for name in "ab"
        ]
        time.sleep(start - time.monotonic())
        for name in "ab":
            net.drop_packets(name, loss)
        one, other = (json.loads(end.communicate()[0]) for end in ends)
    ends_of = [one[k :: len(LINKS)] + other[k :: len(LINKS)] for k in range(len(LINKS))]
    return [{key: float(np.mean([end[key] for end in ends])) for key in one[0]} for ends in ends_of]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--host", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.host:
        folder, *rest = json.loads(args.host)
        asyncio.run(host(Path(folder), *rest))
        return
    with tempfile.TemporaryDirectory() as folder:
        create_fleet(Path(folder), "bench")
        results = [measure(Path(folder), loss, args.seconds) for loss in (0.1, 0.3)]
    print("| Link | 10 % loss | 30 % loss |\n|---|---|---|")
    for name, *cells in zip(LINKS, *results, strict=True):
        print(f"| {name} |", *(f"{c['in_time']:.0%} / {c['gap']:.1f} s / {c['chunks']:.0%} |" for c in cells))


if __name__ == "__main__":
    main()
