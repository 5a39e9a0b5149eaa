"""Keeps a `Robot` running on the site that is ordered, with its latest edit, and the nodes and zones of the hour."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

import structlog

from mapping import InputError
from mapping.terrain.edges import edges_of
from patrold.onboard.config import DaemonConfig
from patrold.onboard.current_site import SiteSync
from patrold.onboard.robot import Robot
from patrold.onboard.schedule import ScheduleKeeper
from patrold.runtime.timing import ChangeNotifier
from patrold.site.loading import resolve_route
from planners import PatrolGraph
from planners.graph.schedule import Hours
from planners.site import Site
from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import FileRef

_RETRY_PERIOD = 10.0


class SiteFollower:
    def __init__(
        self, config: DaemonConfig, book: OrderBook, sites: SiteSync, schedule: ScheduleKeeper, changes: ChangeNotifier
    ) -> None:
        """`changes` must be notified whenever the book or the hours have changed."""
        self.robot: Robot | None = None
        self.site: FileRef | None = None
        self.graph: FileRef | None = None
        self.trouble = ""
        """Why the site cannot be used, if it cannot."""
        self.whole_graph: PatrolGraph | None = None
        """The graph with its latest edit, for all hours."""
        self.hours_problem = ""
        """Why the robot can reach none of the nodes of the present hours, if it cannot."""
        self._config, self._book, self._sites, self._schedule, self._changes = config, book, sites, schedule, changes
        self._hours: Hours | None = None

    @property
    def is_current(self) -> bool:
        """Whether the robot has the latest edit of the graph, and the nodes and zones of the present hours."""
        return (self.graph, self._hours) == (self._book.graph, self._schedule.hours)

    async def run(self, make_robot: Callable[[Site, FileRef], Robot], on_applied: Callable[[], None]) -> None:
        """`on_applied` is called after each try to apply an edit or new hours."""
        await self._changes.follow(lambda: self._sites.wanted, partial(self._run_on_site, make_robot, on_applied))

    async def _run_on_site(
        self, make_robot: Callable[[Site, FileRef], Robot], on_applied: Callable[[], None], ref: FileRef | None
    ) -> None:
        self.robot, self.site, self.graph, self._hours, self.trouble = None, ref, None, None, ""
        self.whole_graph = None
        if ref is None or (site := await self._retry_on_disk_error(partial(self._load, ref))) is None:
            return
        self._schedule.follow(site.whole_graph.rules.schedule)
        try:
            robot = self.robot = make_robot(site, ref)
        except InputError as error:
            self.trouble = f"the site cannot be used: {error}"
            return

        async def apply_edit(graph: FileRef | None) -> None:
            if edited := await self._retry_on_disk_error(partial(self._sites.edit, site, graph)):
                self.whole_graph = edited.whole_graph
                self._schedule.follow(edited.whole_graph.rules.schedule)
                await self._changes.follow(lambda: self._schedule.hours, partial(apply_hours, edited, graph))
            on_applied()

        async def apply_hours(edited: Site, graph: FileRef | None, hours: Hours | None) -> None:
            if current := await self._retry_on_disk_error(partial(self._during, edited, hours)):
                if current is not robot.site:
                    robot.switch_site(current)
                self.graph, self._hours = graph, hours
            on_applied()

        async with asyncio.TaskGroup() as group:
            group.create_task(robot.run())
            await self._changes.follow(lambda: self._book.graph, apply_edit)

    async def _load(self, ref: FileRef) -> Site:
        site = await self._sites.obtain(ref)
        resolve_route(site, self._config.route, "route")
        # Compute the floor edges in a thread now. They are cached, and too slow to compute on the event loop.
        await asyncio.get_running_loop().run_in_executor(None, edges_of, site.ground)
        return site

    async def _during(self, site: Site, hours: Hours | None) -> Site:
        """If the robot can reach none of these hours' nodes, it still obeys their zones on its way to rest."""
        try:
            current, self.hours_problem = await self._sites.during(site, hours), ""
        except InputError as error:
            current = await self._sites.during(site, hours and hours.model_copy(update={"nodes": None}))
            self.hours_problem = f"it cannot patrol in these hours of the schedule: {error}"
        return current

    async def _retry_on_disk_error(self, attempt: Callable[[], Awaitable[Site]]) -> Site | None:
        """Call `attempt` until it returns a site, retrying after an `OSError` because the disk may recover.

        Return `None` after an `InputError`, since an unusable site stays unusable.
        """
        while True:
            try:
                site, self.trouble = await attempt(), ""
                return site
            except (InputError, OSError) as error:
                self.trouble = f"the site cannot be used: {error}"
                structlog.get_logger().error("site", robot=self._config.name, problem=str(error))
                if isinstance(error, InputError):
                    return None
                await asyncio.sleep(_RETRY_PERIOD)
