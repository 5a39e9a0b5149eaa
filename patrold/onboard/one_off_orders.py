"""Orders that are carried out only once: `locate` gives a rough pose, and `save` asks for the map or trajectory."""

import asyncio
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mapping import InputError, se3
from mapping.formats.trajectory import write_tum
from patrold.onboard.perception import Perception
from patrold.onboard.perception_worker import WorkerLostError
from patrold.onboard.state_store import StateStore
from patrold.runtime.timing import ChangeNotifier
from planners import Pose
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.order_book import OrderBook, Switch
from protocol.fleet.orders import FileRef, SignedOrder

_SHOWN_FOR = 3.0
_TRAIL_POSES, _TRAIL_STEP = 10_000, 0.2


class TrajectoryLog:
    """A ring buffer of the robot's latest poses. They are at least 0.2 m apart, so it covers 2 km or more."""

    def __init__(self) -> None:
        self._rows, self._count = np.empty((_TRAIL_POSES, 5)), 0
        self._last = (math.inf, math.inf, math.inf)

    def add(self, now: float, pose: Pose) -> None:
        if math.dist(pose.position, self._last) >= _TRAIL_STEP:
            self._rows[self._count % _TRAIL_POSES] = now, *pose
            self._count, self._last = self._count + 1, pose.position

    async def save(self, path: Path) -> None:
        if not self._count:
            raise InputError("it has had no pose since it started")
        rows = np.roll(self._rows[: self._count], -self._count, axis=0)
        times = rows[:, 0] - rows[0, 0]
        await asyncio.to_thread(lambda: write_tum(path, times, np.array([se3.planar(*row[1:]) for row in rows])))


class OneOffOrders:
    """Carries out each new `locate` and `save` order.

    Orders that were already on disk at startup count as done, because the robot may be anywhere by now.
    """

    def __init__(
        self,
        name: str,
        book: OrderBook,
        store: StateStore,
        transfer: Transfer,
        perception: Callable[[], Perception | None],
    ) -> None:
        self.saved: dict[str, FileRef] = {}
        self.refusal = ""
        self.trail = TrajectoryLog()
        self._name, self._book, self._store, self._transfer, self._perception = name, book, store, transfer, perception
        self._done = self._rulings()

    async def run(self, orders: ChangeNotifier) -> None:
        while True:
            await orders.until(lambda: self._rulings() != self._done)
            done, self._done = self._done, self._rulings()
            for switch, signed in self._done.items():
                if signed and signed != done[switch]:
                    await self._carry_out(signed)

    async def _carry_out(self, signed: SignedOrder) -> None:
        try:
            if signed.order.verb == "save":
                await self._save(signed)
            elif signed.order.pose:
                self._require_perception().hint = se3.planar(*signed.order.pose)
        except (InputError, OSError, WorkerLostError) as error:
            self.refusal = str(error)
            await asyncio.sleep(_SHOWN_FOR)
            self.refusal = ""

    async def _save(self, request: SignedOrder) -> None:
        if request.order.trajectory:
            await self.trail.save(path := self._store.folder / "trajectory.tum")
        else:
            await self._require_perception().save(path := self._store.folder / "map.bt")
        file = self._transfer.extras["saved"] = await asyncio.to_thread(ChunkedFile, path)
        self.saved = {request.id: file.ref}

    def _rulings(self) -> dict[Switch, SignedOrder | None]:
        return {switch: self._book.ruling(self._name, switch) for switch in ("located", "saved")}

    def _require_perception(self) -> Perception:
        if perception := self._perception():
            return perception
        raise InputError("it runs no perception: that needs perception.enabled, and a site")
