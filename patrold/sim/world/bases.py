"""The simulated mobile base: its battery, and a driver that calls a world on the same event loop directly."""

import math
from dataclasses import replace
from functools import partial

from patrold.drivers import Driver
from patrold.sim.world.building import Building
from patrold.sim.world.kinematics import World
from patrold.sim.world.virtual_time import Computer
from planners import Reading, Twist
from planners.graph.rules import Dock
from planners.motion.reading import STOP
from planners.settings import Tuning
from planners.site import DOCK_REACH

_MANOEUVRE = 3.0
"""How long docking or undocking takes, s."""


class Battery:
    """A battery that charges on a dock, and otherwise drains at a rate that grows with the robot's speed.

    `level` is the exact charge, from 0 to 1. The driver reports it in whole percents.
    """

    def __init__(self, tuning: Tuning, level: float, drain: float) -> None:
        self.level = self.lowest = level
        self.is_docked = False
        self.charges = 0
        self.seconds_docked = 0.0
        self._settings, self._speed, self._drain = tuning.battery, tuning.robot.max_speed, drain

    def run(self, seconds: float, speed: float) -> None:
        battery = self._settings
        if self.is_docked:
            self.level = min(1.0, self.level + seconds / 3600 / battery.charge_hours)
            self.seconds_docked += seconds
        else:
            load = battery.standby_share + (1 - battery.standby_share) * abs(speed) / self._speed
            self.level = max(0.0, self.level - self._drain * load * seconds / 3600 / battery.run_hours)
            self.lowest = min(self.lowest, self.level)


class WorldDriver(Driver):
    def __init__(self, world: World, robot: int) -> None:
        self.battery: Battery | None = None
        self.docks: tuple[Dock, ...] = ()
        self.building: Building | None = None
        self.computer = Computer()
        """The robot's simulated computer, whose clock stamps the readings."""
        self.accepts_commands = True
        """Whether commands reach the base. A kill clears it, since a crashed daemon sends no final stop command."""
        self.is_blind = False
        self._world, self._robot = world, robot
        self._last: Reading | None = None
        self._asked = "", 0.0, 0.0
        """The requested manoeuvre ("dock", "undock" or ""), when it was first requested, and when that expires."""

    @property
    def is_manoeuvring(self) -> bool:
        """Whether the base is docking or undocking. The simulated base stands still meanwhile, but a real one moves."""
        return self._asked[2] > self._world.now

    def read(self) -> Reading | None:
        stamp = self.computer.offset + self.computer.rate * self._world.now
        reading = self.building.sense(self._robot, partial(self.sense, stamp)) if self.building else self.sense(stamp)
        if self.is_blind and self._last:
            reading = replace(reading, scan=self._last.scan, scan_at=self._last.scan_at, cloud=self._last.cloud)
        if self.battery:
            reading = replace(reading, battery=round(self.battery.level, 2), docked=self.battery.is_docked)
        self._last = reading
        return reading

    def sense(self, stamp: float) -> Reading:
        return self._world.sense(self._robot, stamp)

    def drive(self, twist: Twist, valid_for: float) -> None:
        if self.accepts_commands:
            self._asked = "", 0.0, 0.0
            is_stuck = self.battery and (self.battery.is_docked or self.battery.level <= 0)
            self._world.command(self._robot, STOP if is_stuck else twist, self._world.now + valid_for)

    def dock(self, name: str, valid_for: float) -> None:
        position = self._world.poses[self._robot, :3]
        is_there = any(
            dock.name == name and math.dist(dock.position, position) < DOCK_REACH + 0.2 for dock in self.docks
        )
        if self._has_done("dock", valid_for) and is_there and self.battery and not self.battery.is_docked:
            self.battery.is_docked = True
            self.battery.charges += 1

    def undock(self, valid_for: float) -> None:
        if self._has_done("undock", valid_for) and self.battery:
            self.battery.is_docked = False

    def _has_done(self, manoeuvre: str, valid_for: float) -> bool:
        """Renew the request for a manoeuvre. Return whether it has been requested without a break for long enough."""
        (asked, since, until), now = self._asked, self._world.now
        self.drive(STOP, valid_for)
        since = since if asked == manoeuvre and now <= until else now
        self._asked = manoeuvre, since, now + valid_for
        return now - since >= _MANOEUVRE
