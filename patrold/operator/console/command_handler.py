"""The commands that the console's page can call, and the state that it displays. All open pages share one handler."""

import asyncio
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, validate_call

from mapping import InputError
from patrold.operator.console.live_view import LiveView
from patrold.operator.console.replay import Replay
from patrold.operator.console.scene_data import SiteView
from patrold.operator.console.site_draft import SiteDraft
from patrold.operator.core.database import Database
from patrold.operator.core.mission_records import read_mission
from patrold.operator.fleet.commands import Commands, site_of_team
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.current_site import CurrentSite, follow_current_site
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.graph_edits import edit_mission
from patrold.operator.fleet.store_client import StoreClient
from patrold.site.settings import Settings
from planners.graph.edits import Edit
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.orders import MAX_VIA, SignedOrder
from protocol.fleet.store_messages import ItemName, Kind
from protocol.messages import Coordinate, Name, NodeName, Position

T = TypeVar("T")
Verb = Literal["start", "pause", "resume", "stop", "withdraw", "return", "estop", "release"]
ACTIONS: dict[str, Callable[..., Awaitable[Any]]] = {}


def action(method: Callable[..., Awaitable[T]]) -> Callable[..., Awaitable[T]]:
    """Register a method as a command that the page can call by name. Arguments are validated by their annotations."""
    ACTIONS[method.__name__] = validate_call(method)
    return method


class FleetConnection:
    """The console's connection to a fleet: its commands, the core's store, and the live view of its robots."""

    def __init__(self, fleet: Fleet, operator: Operator) -> None:
        self.fleet, self.operator = fleet, operator
        self.commands = Commands(operator, list(fleet.roster.robots))
        self.store, self.view = StoreClient(operator), LiveView(operator, list(fleet.roster.robots))


class CommandHandler:
    def __init__(self, line: FleetConnection | None, settings: Settings, folder: Path) -> None:
        """If `line` is `None`, there is no fleet, and only planning and replay work."""
        self.site_draft = SiteDraft(settings, folder)
        self.replay: Replay | None = None
        self._line, self._settings, self._folder = line, settings, folder
        self._current: CurrentSite | None = None
        self._live: SiteView | None = None
        self._last_order: SignedOrder | None = None
        self._ordering: asyncio.Task[Any] | None = None
        self._draft_lock, self._moved = asyncio.Lock(), asyncio.Event()
        self._clock = asyncio.get_running_loop().time

    @property
    def pictures(self) -> dict[str, SiteView | None]:
        return {
            "live": self._live,
            "plan": self.site_draft.picture,
            "replay": self.replay.picture if self.replay else None,
        }

    async def run(self) -> None:
        if self._line is None:
            return
        (folder := self._folder / "team").mkdir()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._line.operator.keep_alive())
            group.create_task(follow_current_site(self._line.operator, self._settings, folder, self._on_site))
            while await self._moved.wait() and self._current:
                self._moved.clear()
                self._live = await asyncio.to_thread(SiteView.of_site, self._current.site)

    def state(self) -> dict[str, Any]:
        """Return the state for the page, as entries that the server sends whenever they change.

        An entry that seldom changes stays the same object until it does, which saves serializing it again.
        """
        state: dict[str, Any] = {"draft": self.site_draft.about, "run": self.replay and self.replay.about}
        for tab, picture in self.pictures.items():
            state |= {f"{tab}.scene": picture and picture.scene.about, f"{tab}.graph": picture and picture.graph}
        state["second"] = int(self._clock())
        if line := self._line:
            store, order = line.store, self._last_order
            state |= {"fleet": line.fleet.roster.name, "ages": line.view.ages(), "blocked": line.view.obstructions()}
            state |= {f"robot.{name}": row for name, row in line.view.robots().items()}
            state |= {"overview": store.overview, "core": self._clock() - store.overview_at < 4}
            state["order"] = order and {"verb": order.order.verb, "robots": line.commands.outcome(order)}
        return state

    @action
    async def order(self, verb: Verb, robots: tuple[Name, ...] = ()) -> None:
        await self._commands(*robots).order(verb, robots)

    @action
    async def send(
        self, robot: Name, places: Annotated[list[NodeName | Position], Field(min_length=1, max_length=MAX_VIA + 1)]
    ) -> None:
        await self._commands(robot).order("goto", [robot], place=places[-1], via=places[:-1])

    @action
    async def locate(self, robot: Name, pose: tuple[Coordinate, Coordinate, Coordinate, Coordinate]) -> str:
        x, y, z, _ = await self._commands(robot, overtakes=False).locate(robot, pose)
        return f"{robot} is at ({x:.2f}, {y:.2f}, {z:.2f})"

    @action
    async def acknowledge(self, kind: str, subject: str, raised_at: float, note: str = "") -> None:
        await self._needed().store.acknowledge(kind, subject, raised_at, note)

    @action
    async def start_draft(self) -> str | None:
        commands, current = self._commands(), self._current
        news = await self._catch_up(current) if current and self._is_on_missions_map else ""
        with self._scratch() as folder:
            packed = await self._change_draft(self.site_draft.file_of, "site", folder)
            kept = await asyncio.to_thread(shutil.move, packed, self._folder / "started.site")
        bundle = commands.operator.transfer.offer = await asyncio.to_thread(ChunkedFile, Path(kept))
        await commands.order("start", site=bundle.ref)
        return news or None

    @action
    async def apply_draft(self) -> str:
        commands, current = self._commands(), self._current
        if current is None or self.site_draft.picture is None or self._live is None:
            raise InputError("no mission has a site to change; start one")
        if not self._is_on_missions_map:
            raise InputError("the draft is on another map than the mission; start a mission on it instead")
        news = await self._catch_up(current)
        graph, warnings = await self._change_draft(self.site_draft.build), list[str]()
        await edit_mission(commands, current, graph, (), self._settings, self._folder, warnings.append)
        return " ".join(filter(None, ["The mission has the new graph.", news, "; ".join(warnings)]))

    @action
    async def edit(self, edit: Edit) -> None:
        await self._change_draft(self.site_draft.edit, edit)

    @action
    async def draft(self, step: Literal["build", "undo", "clear", "cover", "follow", "copy"]) -> None:
        site_draft, current = self.site_draft, self._current
        if step == "copy" and current is None:
            raise InputError("the robots have no site yet")
        if step == "copy" and current:
            await self._change_draft(site_draft.open_site, current.bundle.path, current.site)
        elif step in ("cover", "follow"):
            await self._change_draft(lambda: site_draft.spread(along_trajectory=step == "follow"))
        else:
            await self._change_draft(getattr(site_draft, step))

    @action
    async def items(self) -> list[dict[str, Any]]:
        return [item.model_dump() for item in await self._needed().store.items()]

    @action
    async def load(self, kind: Kind, name: ItemName) -> None:
        with self._scratch() as folder:
            path = await self._needed().store.load(kind, name, folder)
            if kind == "mission":
                self.replay = await asyncio.to_thread(_replay_of, path)
            elif kind == "map":
                kept = await asyncio.to_thread(shutil.move, path, tempfile.mkdtemp(dir=self._folder, prefix="map"))
                await self._change_draft(self.site_draft.open_map, Path(kept))
            else:
                await self._change_draft(getattr(self.site_draft, f"open_{kind}"), path)

    @action
    async def save(self, kind: Literal["site", "map", "graph"], name: ItemName) -> str:
        with self._scratch() as folder:
            await self._needed().store.save(kind, name, await self._change_draft(self.site_draft.file_of, kind, folder))
        return f"Saved the {kind} {name}."

    @action
    async def save_from(self, robot: Name, kind: Literal["map", "trajectory"], name: ItemName) -> str:
        ref = await self._commands(robot, overtakes=False).request_save(robot, trajectory=kind == "trajectory")
        await self._needed().store.save_from(robot, ref, kind, name, ".bt" if kind == "map" else ".tum")
        return f"Saved the {kind} {name}."

    @action
    async def frame(self, at: Annotated[float, Field(ge=0, le=1e10)]) -> dict[str, Any]:
        if self.replay is None:
            raise InputError("open a run first")
        return self.replay.frame(at)

    @property
    def _is_on_missions_map(self) -> bool:
        draft, live = self.site_draft.picture, self._live
        return draft is not None and live is not None and draft.scene.about["id"] == live.scene.about["id"]

    async def _catch_up(self, current: CurrentSite) -> str:
        if site_of_team(self._needed().operator) != current.refs:
            raise InputError("the mission's site has just changed, and is still on its way here; try again")
        return await self._change_draft(self.site_draft.catch_up, current.site.whole_graph)

    def _needed(self) -> FleetConnection:
        if self._line is None:
            raise InputError("this console has no fleet; start it with --fleet")
        return self._line

    def _commands(self, *robots: str, overtakes: bool = True) -> Commands:
        """Return the `Commands` for a new order to these robots.

        With `overtakes`, any earlier order that is still in progress is cancelled, so the operator's latest one wins.
        """
        line = self._needed()
        line.fleet.check_names(list(robots))
        if overtakes:
            if self._ordering:
                self._ordering.cancel()
            self._ordering = asyncio.current_task()
        return replace(line.commands, given=self._note_order, stops_in_view=line.operator.stops)

    def _note_order(self, signed: SignedOrder) -> None:
        """Remember the order just sent, so that the page can show its outcome.

        From here on the console's order book passes it to the robots, so the task that gave it may be cancelled.
        """
        self._last_order = signed
        if signed.order.site:
            self.site_draft.note_sent()

    def _on_site(self, current: CurrentSite) -> None:
        self._current = current
        self._needed().view.switch_site(current.site.whole_graph)
        self._moved.set()

    async def _change_draft(self, job: Callable[..., T], *arguments: Any) -> T:
        async def in_turn() -> T:
            async with self._draft_lock:
                return await asyncio.to_thread(job, *arguments)

        return await asyncio.shield(in_turn())  # a thread cannot be cancelled, so it must keep the lock until it ends

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as folder:
            yield Path(folder)


def _replay_of(path: Path) -> Replay:
    database = Database(path)
    try:
        return Replay(read_mission(database, None))
    finally:
        database.close()
