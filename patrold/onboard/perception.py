"""Runs the perception pipeline alongside the control loop, and turns the driver's odometry into a pose in the map."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import structlog

from mapping import Terrain, se3
from mapping.drop_offs.mapped_slopes import at_mapped_slopes
from mapping.kernels import Floats, Point
from mapping.live.cloud import Cloud
from mapping.live.pipeline import PerceptionResult
from mapping.terrain.surface import Surface
from patrold.onboard.perception_worker import PerceptionWorker, WorkerLostError
from patrold.site.settings import Settings
from planners import Pose, Reading
from planners.site import Site
from planners.team_model import TeamModel

_MAX_AGE = 2.0
"""How long after the last processed scan the pose is still trusted on odometry alone, s."""
_STALE_SCAN = 0.5
_START_WITHIN, _ANSWER_WITHIN = 900.0, 60.0
_RESTART_PAUSE = 1.0


class Perception:
    def __init__(self, name: str, site: Site, settings: Settings, worker: PerceptionWorker) -> None:
        self.hint: Floats | None = None
        """A rough pose to try with the next scan: from the operator, or from before a restart of the worker."""
        self._site, self._settings, self._worker = site, settings, worker
        self._log = structlog.get_logger().bind(robot=name)
        self._clock = asyncio.get_running_loop().time
        self._result: PerceptionResult | None = None
        self._cloud: Cloud | None = None
        self._busy = asyncio.Lock()

    @property
    def obstructions(self) -> tuple[Point, ...]:
        return self._result.obstructions if self._result else ()

    def place(self, reading: Reading) -> Reading:
        """Return the reading with its pose in the map frame, or with `doubt` saying why no pose can be trusted."""
        result, self._cloud = self._result, reading.cloud
        if reading.odometry is None or reading.cloud is None:
            cause = (
                "the LiDAR is off on the dock; undock the robot by hand" if reading.docked else "the driver gives none"
            )
            return replace(reading, doubt=f"perception needs 3D scans, and {cause}")
        if reading.doubt:
            return reading
        if result is None or result.correction is None:
            return replace(reading, doubt=result.doubt if result else "perception is starting")
        pose = result.correction @ reading.odometry
        (x, y, z), yaw = pose[:3, 3].tolist(), math.atan2(pose[1, 0], pose[0, 0])
        to_scan = se3.planar(0, 0, 0, -yaw) @ result.correction @ se3.planar(0, 0, 0, reading.pose.yaw)
        is_behind = self._clock() - result.at > _MAX_AGE and not reading.docked  # the LiDAR may be off on the dock
        placed = replace(
            reading,
            pose=Pose(x, y, z, yaw),
            odometry_pose=reading.odometry_pose or reading.pose,
            scan=reading.scan @ to_scan[:3, :3].T,
            tilt=math.acos(min(1.0, max(-1.0, pose[2, 2]))),
            doubt=result.doubt or "perception has fallen behind" * is_behind,
        )
        return without_mapped_slopes(placed, self._site.terrain.surface)

    async def save(self, path: Path) -> None:
        async with self._busy:
            if self._result is None:
                raise WorkerLostError("perception is starting; try again")
            await self._worker.call("save", path, within=_ANSWER_WITHIN)

    async def run(self, team: TeamModel, on_terrain: Callable[[Terrain], None]) -> None:
        """Feed scans to the perception worker until cancelled.

        If the worker dies or hangs, the robot stops, and a new worker starts from the prior map and the last good pose.
        """
        site, settings = self._site, self._settings
        # Compile this kernel in a thread now, so that the control loop, which calls it, never waits for the compiler.
        await asyncio.get_running_loop().run_in_executor(
            None, at_mapped_slopes, site.terrain.surface, np.zeros(3), np.zeros((0, 3))
        )
        while True:
            try:
                async with self._busy:
                    arguments = site.cloud, site.terrain, settings.robot, settings.terrain, settings.perception
                    await self._worker.call("start", *arguments, within=_START_WITHIN)
                await self._follow(team, on_terrain)
            except (WorkerLostError, ValueError) as error:
                self._log.error("the perception worker is lost, and will be restarted", cause=str(error))
            finally:
                await self._worker.close()
            last, self._result = self._result, None
            if last and last.correction is not None and not last.doubt and self._cloud:
                self.hint = last.correction @ self._cloud.odometry
            on_terrain(site.terrain)
            await asyncio.sleep(_RESTART_PAUSE)

    async def _follow(self, team: TeamModel, on_terrain: Callable[[Terrain], None]) -> None:
        """Send the newest scan to the worker once per period. Older scans that arrived meanwhile are dropped."""
        used = None
        while True:
            began, cloud = self._clock(), self._cloud
            if cloud is not None and cloud is not used and began - cloud.at <= _STALE_SCAN:
                hint, self.hint, used = self.hint, None, cloud
                async with self._busy:
                    self._result = await self._worker.call(
                        "step", cloud, self._bodies(team), hint, within=_ANSWER_WITHIN
                    )
                if self._result and self._result.terrain:
                    on_terrain(self._result.terrain)
            await asyncio.sleep(max(0.0, began + self._settings.perception.period - self._clock()))

    def _bodies(self, team: TeamModel) -> Floats:
        """Return a sphere (x, y, z, radius) around each teammate, enlarged by how far it may have moved unheard."""
        now, speed = self._clock(), self._settings.robot.max_speed
        rows = [
            (*mate.path.points[0], mate.path.radius + 0.2 + speed * min(now - mate.path_at + 0.5, 2.0))
            for mate in team
            if mate.path
        ]
        return np.reshape(rows, (-1, 4))


def without_mapped_slopes(reading: Reading, surface: Surface) -> Reading:
    """Remove from the scan the detected drops that the map shows to be ramps or stairs.

    The reading's pose must already be in the map frame.
    """
    if reading.cloud is None or not reading.cloud.drops:
        return reading
    obstacles, drops = np.split(reading.scan, [len(reading.scan) - reading.cloud.drops])
    edges = se3.apply(se3.planar(*reading.pose), drops)
    drops = drops[~at_mapped_slopes(surface, np.array(reading.pose.position), edges)]
    return replace(reading, scan=np.concatenate([obstacles, drops]), cloud=replace(reading.cloud, drops=len(drops)))
