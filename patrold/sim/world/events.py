"""Runs a scenario's events at their scheduled times, and applies network faults to the simulated radio."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from patrold.sim.scenario.settings import Event, NetworkFault
from patrold.sim.world.environment import Environment
from protocol.transports.memory import MemoryNetwork


async def run_event(event: Event, happen: Callable[[Event], Awaitable[None]]) -> None:
    """Call `happen` at the event's start, and cancel it at the event's end. It must undo its effect when cancelled."""
    await asyncio.sleep(event.at)
    try:
        async with asyncio.timeout(event.until and event.until - event.at) as limit:
            await happen(event)
    except TimeoutError:
        if not limit.expired():
            raise


async def for_ever() -> None:
    await asyncio.Event().wait()


class Radio:
    """The simulated radio network, with the combined effect of all network faults and partitions that are active."""

    def __init__(self, environment: Environment) -> None:
        sim = environment.scenario.sim
        self.network = MemoryNetwork(loss=sim.loss, delay=sim.delay, seed=sim.seed)
        self._faults = [NetworkFault(loss=sim.loss, delay=sim.delay)]
        self._partitions: list[Event] = []
        self._range = math.inf
        self._poses, self._index = environment.world.poses, {name: k for k, name in enumerate(environment.names)}
        self._building = environment.building if environment.site.layout.shafts else None
        self._update()

    @contextmanager
    def with_fault(self, event: Event) -> Iterator[None]:
        """Apply the event's network fault or partition for the duration of the context."""
        faults, fault = (self._faults, event.network) if event.network else (self._partitions, event)
        faults.append(fault)  # type: ignore[arg-type]
        self._update()
        try:
            yield
        finally:
            faults.remove(fault)  # type: ignore[arg-type]
            self._update()

    def _update(self) -> None:
        for key in ("loss", "delay", "jitter", "duplication"):
            setattr(self.network, key, max(getattr(fault, key) for fault in self._faults))
        self._range = min((fault.range for fault in self._faults if fault.range is not None), default=math.inf)
        self.network.linked = self._reaches if self._partitions or self._building or self._range < math.inf else None

    def _reaches(self, sender: str, receiver: str) -> bool:
        if any(island.parts(sender, receiver) for island in self._partitions):
            return False
        if self._building and any(self._building.is_shut_in(self._index.get(name, -1)) for name in (sender, receiver)):
            return False
        if self._range == math.inf:
            return True
        # The operator has no pose, and is taken to stand beside the first robot.
        a, b = (self._poses[self._index.get(name, 0), :3].tolist() for name in (sender, receiver))
        return math.dist(a, b) <= self._range
