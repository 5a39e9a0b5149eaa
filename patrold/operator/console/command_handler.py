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
from patrold.operator.console.records import Records
from patrold.operator.console.replay import Replay
from patrold.operator.console.scene_data import SiteView
from patrold.operator.console.site_draft import SiteDraft
from patrold.operator.console.verdict import verdict, worded
from patrold.operator.core.database import Database
from patrold.operator.core.mission_records import read_mission
from patrold.operator.fleet.commands import Commands, site_of_team
from patrold.operator.fleet.connection import Operator
from patrold.operator.fleet.current_site import CurrentSite, follow_current_site
from patrold.operator.fleet.dispatch import DEFAULT_LOOK, Dispatched, Dispatcher
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.graph_edits import edit_mission
from patrold.operator.fleet.store_client import StoreClient
from patrold.operator.fleet.users import Role
from patrold.site.settings import Settings
from planners.graph.edits import Edit
from protocol.fleet.chunks import ChunkedFile
from protocol.fleet.journal import OrderSummary
from protocol.fleet.orders import MAX_VIA, SignedOrder
from protocol.fleet.store_messages import ItemName, Kind
from protocol.messages import Coordinate, Name, NodeName, Position

T = TypeVar("T")
Verb = Literal["start", "pause", "resume", "stop", "withdraw", "return", "estop", "release"]
_SITE_PATIENCE = 300.0
"""If the mission's site has not loaded this many seconds after the start, it never will, and a draft may replace it."""
Look = Annotated[float, Field(ge=0, le=3600)]
Method = TypeVar("Method", bound=Callable[..., Awaitable[Any]])
ACTIONS: dict[str, tuple[Role, Callable[..., Awaitable[Any]]]] = {}


def action(role: Role) -> Callable[[Method], Method]:
    """Register a method as a command that a page of at least this role can call by name.

    Its arguments are validated by their annotations.
    """

    def register(method: Method) -> Method:
        ACTIONS[method.__name__] = role, validate_call(method)
        return method

    return register


class FleetConnection:
    """The console's connection to a fleet: its commands, the core's store, and the live view of its robots."""

    def __init__(self, fleet: Fleet, operator: Operator, scratch: Path) -> None:
        self.fleet, self.operator = fleet, operator
        self.commands = Commands(operator, list(fleet.roster.robots))
        self.store, self.view = StoreClient(operator), LiveView(operator, list(fleet.roster.robots))
        self.dispatcher, self.records = Dispatcher(operator), Records(fleet, self.store, scratch)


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
        self._dispatching = asyncio.Lock()
        self._clock = asyncio.get_running_loop().time
        self._waits_until = self._clock() + _SITE_PATIENCE

    @property
    def pictures(self) -> dict[str, SiteView | None]:
        return {
            "live": self._live,
            "plan": self.site_draft.picture,
            "replay": self.replay.picture if self.replay else None,
        }

    @property
    def records(self) -> Records:
        return self._needed().records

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
            store, order, robots = line.store, self._last_order, line.view.robots()
            state |= {"fleet": line.fleet.roster.name, "ages": line.view.ages(), "blocked": line.view.obstructions()}
            state |= {f"robot.{name}": row for name, row in robots.items()}
            state |= {"overview": store.overview, "core": (has_core := self._clock() - store.overview_at < 4)}
            alerts = store.overview.alerts if store.overview and has_core else None
            state["verdict"] = verdict(robots, alerts, line.operator.refusal)._asdict()
            state["alerts"] = None if alerts is None else [worded(alert) for alert in alerts]
            state["order"] = order and {"verb": OrderSummary.of(order).verb, "robots": line.commands.outcome(order)}
        return state

    @action("operator")
    async def order(self, verb: Verb, robots: tuple[Name, ...] = ()) -> None:
        await self._commands(*robots).order(verb, robots)

    @action("operator")
    async def send(
        self, robot: Name, places: Annotated[list[NodeName | Position], Field(min_length=1, max_length=MAX_VIA + 1)]
    ) -> None:
        await self._commands(robot).order("goto", [robot], place=places[-1], via=places[:-1])

    @action("operator")
    async def dispatch(self, place: NodeName | Position, look: Look = DEFAULT_LOOK) -> str:
        return (await self.send_nearest(place, look)).in_words

    async def send_nearest(self, place: str | Position, look: float) -> Dispatched:
        """A dispatch lifts no stop, so it need not overtake other orders. One at a time, two cannot pick one robot."""
        async with self._dispatching:
            return await self._needed().dispatcher.dispatch(self._commands(overtakes=False), place, look)

    @action("operator")
    async def locate(self, robot: Name, pose: tuple[Coordinate, Coordinate, Coordinate, Coordinate]) -> str:
        x, y, z, _ = await self._commands(robot, overtakes=False).locate(robot, pose)
        return f"{robot} is at ({x:.2f}, {y:.2f}, {z:.2f})"

    @action("operator")
    async def acknowledge(self, kind: str, subject: str, raised_at: float, note: str = "") -> None:
        await self._needed().store.acknowledge(kind, subject, raised_at, note)

    @action("admin")
    async def start_draft(self) -> str | None:
        commands, current = replace(self._commands(), given=self._note_draft_order), self._current
        if (
            commands.operator.gossip.book.site
            and (current is None or self._live is None)
            and self._clock() < self._waits_until
        ):
            raise InputError(
                "the mission's site is still on its way here, and may have zones that the draft lacks; try again"
            )
        news = await self._catch_up(current) if current and self._is_on_missions_map else ""
        with self._scratch() as folder:
            packed = await self._change_draft(self.site_draft.file_of, "site", folder)
            kept = await asyncio.to_thread(shutil.move, packed, self._folder / "started.site")
        bundle = commands.operator.transfer.offer = await asyncio.to_thread(ChunkedFile, Path(kept))
        await commands.order("start", site=bundle.ref)
        return news or None

    @action("admin")
    async def apply_draft(self) -> str:
        commands, current = replace(self._commands(), given=self._note_draft_order), self._current
        if current is None or self.site_draft.picture is None or self._live is None:
            raise InputError("no mission has a site to change; start one")
        if not self._is_on_missions_map:
            raise InputError("the draft is on another map than the mission; start a mission on it instead")
        news = await self._catch_up(current)
        graph, warnings = await self._change_draft(self.site_draft.build), list[str]()
        await edit_mission(commands, current, graph, (), self._settings, self._folder, warnings.append)
        return " ".join(filter(None, ["The mission has the new graph.", news, "; ".join(warnings)]))

    @action("admin")
    async def edit(self, edit: Edit) -> None:
        await self._change_draft(self.site_draft.edit, edit)

    @action("admin")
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

    @action("viewer")
    async def items(self) -> list[dict[str, Any]]:
        return [item.model_dump() for item in await self._needed().store.items()]

    @action("admin")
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

    @action("admin")
    async def save(self, kind: Literal["site", "map", "graph"], name: ItemName) -> str:
        with self._scratch() as folder:
            await self._needed().store.save(kind, name, await self._change_draft(self.site_draft.file_of, kind, folder))
        return f"Saved the {kind} {name}."

    @action("admin")
    async def save_from(self, robot: Name, kind: Literal["map", "trajectory"], name: ItemName) -> str:
        ref = await self._commands(robot, overtakes=False).request_save(robot, trajectory=kind == "trajectory")
        await self._needed().store.save_from(robot, ref, kind, name, ".bt" if kind == "map" else ".tum")
        return f"Saved the {kind} {name}."

    @action("viewer")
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

    def _note_draft_order(self, signed: SignedOrder) -> None:
        self._note_order(signed)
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
