"""Checkpoint actions: tasks such as taking a photo, which a robot performs when it stops at a node.

An action is carried out by a Python plug-in, or by another program on the robot that answers a Zenoh query.
"""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass
from importlib.metadata import entry_points
from typing import TypeAlias

import zenoh
from pydantic import Field, field_validator

from mapping.settings import Section
from patrold.runtime.endpoints import check_endpoints
from planners import Pose
from planners.plugins import find_plugin
from protocol.keys import key
from protocol.messages import Name
from protocol.transports.zenoh import close_in_time, zenoh_config

__all__ = ["Action", "ActionRequest"]
ENTRY_POINT_GROUP = "patrold.actions"
PHOTO = "photo"
"""The one built-in action. A robot that has a camera carries it out itself, unless a plug-in is named for it."""
SIMULATED_ACTION_TIME = 2.0
_MOST_AT_ONCE = 4


@dataclass(frozen=True)
class ActionRequest:
    action: str
    robot: str
    node: str
    pose: Pose
    timeout: float
    """Seconds after which the robot drives on, whether or not the action has finished."""


class Action(ABC):
    """The base class of action plug-ins. The daemon creates one instance per action when it starts."""

    @abstractmethod
    def perform(self, request: ActionRequest) -> str:
        """Carry out the action and return a short result, such as a reading or a file name. Raise if it fails.

        This runs in a worker thread, so it may block.
        """


Performer: TypeAlias = Callable[[ActionRequest], Awaitable[str]]


async def perform_in_time(perform: Performer, request: ActionRequest) -> tuple[bool, str]:
    """Return whether the action succeeded within its timeout, and its result or else what went wrong."""
    try:
        async with asyncio.timeout(request.timeout):
            ok, result = True, await perform(request)
    except Exception as error:  # a plug-in may raise anything
        late = f"no result within {request.timeout:g} s" if isinstance(error, TimeoutError) else ""
        ok, result = False, str(error) or late or type(error).__name__
    return ok, result.encode(errors="replace").decode()


class ActionSettings(Section):
    """Which code carries out each checkpoint action. A site only names an action; it never names the code to run."""

    plugins: dict[Name, str] = Field({}, description="For each action, an installed plug-in or module:Class")
    connect: tuple[str, ...] = Field((), description="A Zenoh endpoint on the robot, which is asked for all others")
    snapshot_url: str | None = Field(
        None, pattern=r"^https?://[^\s/]+\S*$", description="A network camera's address, for the action `photo`"
    )

    @field_validator("connect")
    @classmethod
    def _stays_on_the_robot(cls, endpoints: tuple[str, ...]) -> tuple[str, ...]:
        check_endpoints(endpoints, secured=False, insecure=False, key="")
        return endpoints


class Actions:
    """Runs each requested action in a worker thread: through its plug-in if it has one, or else as a Zenoh query."""

    def __init__(self, fleet: str, settings: ActionSettings) -> None:
        """Raise `InputError` for a plug-in that cannot be loaded."""
        names = {point.name: point.name for point in entry_points(group=ENTRY_POINT_GROUP)} | settings.plugins
        self._plugins: Mapping[str, Action] = {
            action: find_plugin("action", plugin, ENTRY_POINT_GROUP, Action, {})() for action, plugin in names.items()
        }
        self._fleet, self._connect = fleet, settings.connect
        self._threads = ThreadPoolExecutor(_MOST_AT_ONCE, "action")
        self._running: dict[str, Future[str]] = {}

    def has_plugin(self, action: str) -> bool:
        return action in self._plugins

    async def perform(self, request: ActionRequest) -> str:
        """Run an action and return its result.

        A thread cannot be stopped, so an action that has overrun its timeout is refused until that run has ended.
        """
        self._running = {action: job for action, job in self._running.items() if not job.done()}
        if request.action in self._running:
            raise RuntimeError("it is still busy with the last request")
        plugin = self._plugins.get(request.action)
        job = self._running[request.action] = self._threads.submit(plugin.perform if plugin else self._ask, request)
        return str(await asyncio.wrap_future(job))

    def _ask(self, request: ActionRequest) -> str:
        if not self._connect:
            if request.action == PHOTO:
                raise RuntimeError("this robot has no camera; set driver.image_topic or actions.snapshot_url")
            raise RuntimeError("this robot has neither actions.plugins for it, nor actions.connect")
        try:
            session = zenoh.open(zenoh_config("client", (), self._connect))
        except zenoh.ZError:
            raise RuntimeError(f"nothing answers at {', '.join(self._connect)}") from None
        try:
            where = key(self._fleet, "action", request.robot, request.action)
            for reply in session.get(where, payload=json.dumps(asdict(request)), timeout=request.timeout + 1):
                answer = (reply.ok or reply.err).payload.to_bytes()[:2000].decode(errors="replace")  # type: ignore[union-attr]
                if reply.ok is None:
                    raise RuntimeError(answer)
                return answer
            raise RuntimeError(f"nobody serves {where}")
        finally:
            close_in_time(session)


class SimulatedAction(Action):
    """A stand-in for any action, used when a real daemon runs in a simulated world."""

    def perform(self, request: ActionRequest) -> str:
        time.sleep(SIMULATED_ACTION_TIME)
        return "simulated"
