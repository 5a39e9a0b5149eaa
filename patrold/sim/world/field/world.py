"""`FieldWorld`, which adds command lag, localizer and laser errors, map error, clutter and people to `World`."""

from collections.abc import Mapping, Sequence

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Point
from patrold.sim.scenario.field_settings import FieldSettings
from patrold.sim.world.field.laser import Laser
from patrold.sim.world.field.localizer import Localizers
from patrold.sim.world.field.map_distortion import draw_warp, shifts_at
from patrold.sim.world.field.population import populate
from patrold.sim.world.field.ray_casting import make_scene
from patrold.sim.world.kinematics import STEP, World
from patrold.sim.world.outlines import contacts
from planners import Pose, Reading
from planners.motion.blind_sectors import Sectors
from planners.settings import RobotSettings
from planners.site import Site

_REACTION = 0.3
"""The reaction time that people assume of a robot, in addition to the command lag, s."""


class FieldWorld(World):
    def __init__(
        self,
        truths: Mapping[RobotSettings, Terrain],
        sites: Mapping[RobotSettings, Site],
        robots: Sequence[RobotSettings],
        starts: Sequence[Pose],
        sensor_range: float,
        settings: FieldSettings,
        seed: int,
        goals: Sequence[Point] = (),
    ) -> None:
        """For each kind of robot, `truths` gives the true terrain, and `sites` gives the site as the robots know it.

        Clutter leaves room at the graph's nodes and docks, and at `goals`.
        """
        bodies = {k: (truths[robot].surface, robot) for k, robot in enumerate(robots)}
        super().__init__(*bodies[0], starts, sensor_range, bodies)
        # Each flaw has its own generator, so that switching one off leaves the others as they were.
        for_walls, for_poses, for_things, *for_lasers = np.random.default_rng(seed).spawn(3 + len(robots))
        self.warp = draw_warp(settings.wall_error, for_walls)
        self.localizers = Localizers(len(robots), settings, for_poses)
        self.position_error = settings.worst_position_error
        lag = round(settings.command_lag / STEP)
        self.command_lag = lag * STEP
        self._in_flight = np.zeros((lag + 1, len(robots), 3))
        """A ring buffer of the commands of the latest steps, which delays them by the command lag."""
        self._steps = 0
        self._speeds = np.zeros((lag + 2, len(robots)))
        """The speeds of the buffered commands and, in the last row, the robots' actual speeds."""
        self._braking = np.array([(_REACTION + self.command_lag, robot.max_acceleration) for robot in robots])
        self._stopping = self._stopping + self.command_lag * np.array([robot.max_speed for robot in robots])

        scenes = {robot: make_scene(truths[robot], robot) for robot in dict.fromkeys(robots)}
        self._lasers = [
            Laser(scenes[robot], self.warp, sensor_range, settings, rng)
            for robot, rng in zip(robots, for_lasers, strict=True)
        ]
        self._scans: dict[int, tuple[Floats, Sectors]] = {}
        """Each robot's scan in the current step, cached so that repeated reads in one step give the same scan."""

        positions = self.poses[:, :3]
        self.clutter, self._crowd = populate(truths, sites, self.warp, positions, goals, settings, for_things)
        self.obstacles = np.concatenate([self._crowd.start_cylinders, self.clutter])
        self._lasting = len(self.obstacles)
        self.contacts = {"people": 0, "clutter": 0}
        """Steps that robots have spent touching people or clutter. These also count in `off_surface`."""

    @property
    def people(self) -> Floats:
        """The people as (n, 5) cylinders: x, y, z, radius and height."""
        return self.obstacles[: len(self._crowd.start_cylinders)]

    def put(self, robot: int, pose: Pose) -> None:
        super().put(robot, pose)
        self._in_flight[:, robot] = self._speeds[:, robot] = 0.0
        self._scans.clear()

    def advance(self, now: float) -> None:
        self.now, before, slot = now, self.poses.copy(), self._steps % len(self._in_flight)
        self._in_flight[slot], self._steps = self.commands, self._steps + 1
        arrived = self._in_flight[self._steps % len(self._in_flight)]
        self._drive(arrived, now - self.command_lag, shifts_at(self.warp, before))
        self.localizers.advance(before, self.poses)
        if len(self._crowd.start_cylinders):
            self._speeds[slot] = self.commands[:, 0] * (self.commands[:, 2] + STEP > now)
            self._speeds[-1] = self.velocities[:, 0]
            self._crowd.advance(self.obstacles, self.poses, self._radii, self._speeds, self._braking)
        if touching := contacts(self.poses, self._radii, self._corners, self.solids):
            self.off_surface += touching
            for name, cylinders in (("people", self.people), ("clutter", self.clutter)):
                self.contacts[name] += contacts(self.poses, self._radii, self._corners, cylinders)
        self._scans.clear()

    def sense(self, robot: int, stamp: float | None = None) -> Reading:
        laser, at = self._lasers[robot], self.now if stamp is None else stamp
        if robot not in self._scans:
            self._scans[robot] = laser.scan(self.poses, self._radii, self._corners, robot, self.solids)
        scan, blind = self._scans[robot]
        return Reading(
            self.localizers.pose(robot, self.poses[robot]),
            at,
            scan,
            at,
            laser.reach,
            laser.field_of_view,
            odometry_pose=Pose(*self.localizers.odometry[robot].tolist()),
            pose_sigma=self.localizers.sigma(robot),
            blind=blind,
        )
