"""Combines poses, scans and other ROS messages, which arrive at different rates, into one `Reading`.

This module does no I/O and takes no lock.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mapping import se3
from mapping.kernels import Floats
from mapping.live.cloud import Cloud
from patrold.drivers.ros2.docking import Docking
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.base_stops import BaseStops
from patrold.drivers.ros2.sensing.battery import Battery
from patrold.drivers.ros2.sensing.coverage import Coverage, coverage_of
from patrold.drivers.ros2.sensing.pose_source import PoseSource
from patrold.drivers.ros2.sensing.range_sensor import RangeSensor
from patrold.drivers.ros2.sensing.ros_clock import RosClock
from patrold.drivers.ros2.sensing.transforms import TransformTree
from planners import Pose, Reading
from planners.settings import RobotSettings

NARROWEST_VIEW = math.pi / 3
LOOKS_AWAY = "the scan does not cover the way ahead"
_NO_COVERAGE = Coverage(math.tau, (), (0.0, 0.0))


class Fusion:
    def __init__(self, options: Ros2Options, robot: RobotSettings, *, daemon_localizes: bool = False) -> None:
        self.tree = TransformTree()
        self.pose = PoseSource(options, self.tree, daemon_localizes=daemon_localizes)
        self.sensors = {
            topic: RangeSensor(options, robot, self.tree, self.pose.odometry)
            for topic in (*options.clouds, *options.lasers)
        }
        self.battery, self.stops, self.clock = Battery(options.battery_volts), BaseStops(), RosClock()
        self.docking = Docking(options)
        self.robot, self._options = robot, options

    def on_transforms(self, message: Any, now: float, *, is_static: bool = False) -> None:
        self.tree.add(message, is_static=is_static)
        self.pose.on_transforms(now)

    def on_battery(self, message: Any, now: float) -> None:
        latest = self.pose.odometry.latest
        self.battery.update(message, now)
        self.docking.on_battery(message, latest.travelled if latest else 0.0)

    def reading(self) -> Reading | None:
        """A base may switch its sensors off on the dock, so there a reading needs no scan."""
        latest, correction = self.pose.odometry.latest, self.pose.correction
        if latest is None or correction is None:
            return None
        docked = self.docking.is_docked
        scans = [sensor.scan for sensor in self.sensors.values() if sensor.scan]
        has_all = len(scans) == len(self.sensors)
        if not has_all and not docked:
            return None
        pose, coverage = correction @ latest.pose, coverage_of(scans) if has_all else _NO_COVERAGE
        points = np.concatenate([np.empty((0, 3)), *(each.points for each in scans), *(each.drops for each in scans)])
        doubt, uses_fixes = self.pose.doubt(is_docked=bool(docked)), self.pose.uses_fixes
        stop = self.stops.problem(latest.at, is_at_dock=self.docking.is_at_dock)
        stop = stop or self.pose.odometry.backlog
        may_be_docked = "the base does not say whether it is docked" * self.docking.is_silent(latest.at)
        along_the_map = (points - latest.pose[:3, 3]) @ correction[:3, :3].T
        return Reading(
            pose=_planar(pose),
            pose_at=latest.at,
            scan=se3.apply(se3.planar(0, 0, 0, -_planar(pose).yaw), along_the_map),
            scan_at=min(scan.at for scan in scans) if has_all else 0.0,
            sensor_range=min((scan.reach for scan in scans), default=self._options.sensor_range),
            field_of_view=coverage.field_of_view,
            tilt=math.acos(min(1.0, max(-1.0, pose[2, 2]))),
            battery=self.battery.level(latest.at),
            doubt=doubt.cause if doubt else may_be_docked,
            halt=stop.cause if stop else LOOKS_AWAY * (coverage.field_of_view < NARROWEST_VIEW),
            docked=docked,
            odometry=None if uses_fixes else pose,
            cloud=self._cloud_with(sum(len(scan.drops) for scan in scans)),
            odometry_pose=_planar(latest.pose) if uses_fixes else None,
            pose_sigma=self.pose.localization.sigma,
            sensor_position=coverage.origin,
            blind=coverage.blind,
        )

    def _cloud_with(self, drops: int) -> Cloud | None:
        """Return the first 3D sensor's cloud, which perception gets, with all sensors' count of drops."""
        sensor = next(iter(self.sensors.values()))
        if sensor.cloud and sensor.cloud.drops != drops:
            sensor.cloud = replace(sensor.cloud, drops=drops)
        return sensor.cloud


def _planar(pose: Floats) -> Pose:
    return Pose(float(pose[0, 3]), float(pose[1, 3]), float(pose[2, 3]), math.atan2(pose[1, 0], pose[0, 0]))
