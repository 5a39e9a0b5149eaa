"""The driver for a simulated robot whose world runs in another process, and the wire format between the two."""

import asyncio
import math
import struct
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from mapping.live.cloud import Cloud
from patrold.drivers import Driver, DriverSetup
from patrold.drivers.link_options import LocalLink
from planners import Pose, Reading, Twist
from protocol.keys import key
from protocol.transports.zenoh import ZenohTransport

COMMAND = struct.Struct("<3d")
"""A velocity command: the speed (m/s), the turn rate (rad/s), and how long it is valid (s)."""
MANOEUVRE = struct.Struct("<d")
"""A docking command: how long it is valid (s). The dock's name follows, or nothing if the robot is to undock."""
POWER = struct.Struct("<d?")
"""A power report: the battery's charge, and whether the base is docked."""
_READING = struct.Struct("<5d19dI")
"""The header of a plain reading.

It holds the pose, the sensor's range, the odometry as a 4x4 matrix, the LiDAR's position and the number of scan points.
The scan follows as float32 triples, and then the LiDAR's cloud if there is one.
"""
_EXTRAS = struct.Struct("<7d2I")
"""The header of a full reading, which is a plain reading with extra fields in front.

It holds the odometry pose, the localizer's two standard deviations (-1 if unknown), the field of view, the number of
drop points and the number of blind sectors. The sectors follow as float64 pairs, and then the plain reading.

A world that has these fields sends both kinds of reading, each under its own key, because older drivers know only the
plain one.
"""
_SECTOR = struct.Struct("<2d")
_PLAIN_AFTER = 1.0
"""The driver falls back to plain readings when no full reading has arrived for this long, s."""


def world_key(
    fleet: str,
    robot: str,
    what: Literal["reading", "full-reading", "power", "picture", "command", "manoeuvre", "shutter"],
) -> str:
    return key(fleet, "world", robot, what)


def pack_reading(reading: Reading) -> bytes:
    cloud = reading.cloud or Cloud(reading.scan[:0], np.zeros(3), np.eye(4), 0.0)
    head = _READING.pack(*reading.pose, reading.sensor_range, *cloud.odometry.flat, *cloud.sensor, len(reading.scan))
    return head + np.concatenate([reading.scan, cloud.points]).astype("<f4").tobytes()


def pack_full_reading(reading: Reading) -> bytes:
    odometry, sigma = reading.odometry_pose or reading.pose, reading.pose_sigma or (-1.0, -1.0)
    head = _EXTRAS.pack(
        *odometry, *sigma, reading.field_of_view, reading.cloud.drops if reading.cloud else 0, len(reading.blind)
    )
    return head + b"".join(_SECTOR.pack(*sector) for sector in reading.blind) + pack_reading(reading)


def unpack_reading(payload: bytes, now: float) -> Reading | None:
    """Decode a plain reading, or return `None` if it is malformed."""
    if len(payload) < _READING.size or (len(payload) - _READING.size) % 12:
        return None
    *head, length = _READING.unpack_from(payload)
    points = np.frombuffer(payload, "<f4", offset=_READING.size).reshape(-1, 3).astype(np.float64)
    if not (np.isfinite(head).all() and np.isfinite(points).all()):
        return None
    odometry = np.reshape(head[5:21], (4, 4))
    cloud = Cloud(points[length:], np.array(head[21:]), odometry, now) if len(points) > length else None
    return Reading(Pose(*head[:4]), now, points[:length], now, head[4], odometry=odometry, cloud=cloud)


def unpack_full_reading(payload: bytes, now: float) -> Reading | None:
    """Decode a full reading, or return `None` if it is malformed."""
    if len(payload) < _EXTRAS.size:
        return None
    *head, drops, sectors = _EXTRAS.unpack_from(payload)
    end = _EXTRAS.size + sectors * _SECTOR.size
    if (reading := unpack_reading(payload[end:], now)) is None:
        return None
    blind, sigma = tuple(_SECTOR.iter_unpack(payload[_EXTRAS.size : end])), (head[4], head[5]) if head[4] >= 0 else None
    if not (np.isfinite(head).all() and np.isfinite(blind).all()):
        return None
    return replace(
        reading,
        odometry_pose=Pose(*head[:4]),
        pose_sigma=sigma,
        field_of_view=head[6],
        blind=blind,
        cloud=reading.cloud and replace(reading.cloud, drops=min(drops, len(reading.scan))),
    )


class SimOptions(LocalLink):
    connect: tuple[str, ...] = Field(("tcp/127.0.0.1:7446",), description="The endpoints of the simulated world")
    camera: bool = Field(False, description="Have the world draw a view for the action `photo`")


class SimDriver(Driver):
    Options = SimOptions

    def __init__(self, setup: DriverSetup) -> None:
        self._transport = ZenohTransport(connect=setup.options.connect)
        self._command_key = world_key(setup.fleet, setup.name, "command")
        self._manoeuvre_key = world_key(setup.fleet, setup.name, "manoeuvre")
        self._shutter_key, self.has_camera = world_key(setup.fleet, setup.name, "shutter"), setup.options.camera
        self._picture: asyncio.Future[bytes] | None = None
        self._transport.subscribe(world_key(setup.fleet, setup.name, "picture"), self._on_picture)
        self._power: tuple[float | None, bool | None] = None, None
        self._reading: Reading | None = None
        self._full_at = -math.inf
        self._transport.subscribe(world_key(setup.fleet, setup.name, "full-reading"), self._on_full_reading)
        self._transport.subscribe(world_key(setup.fleet, setup.name, "reading"), self._on_reading)
        self._transport.subscribe(world_key(setup.fleet, setup.name, "power"), self._on_power)

    def read(self) -> Reading | None:
        return self._reading

    def drive(self, twist: Twist, valid_for: float) -> None:
        self._transport.publish(self._command_key, COMMAND.pack(*twist, valid_for))

    def dock(self, name: str, valid_for: float) -> None:
        self._transport.publish(self._manoeuvre_key, MANOEUVRE.pack(valid_for) + name.encode())

    def undock(self, valid_for: float) -> None:
        self._transport.publish(self._manoeuvre_key, MANOEUVRE.pack(valid_for))

    async def picture(self, timeout: float) -> bytes:  # noqa: ASYNC109
        self._picture = asyncio.get_running_loop().create_future()
        self._transport.publish(self._shutter_key, b"")
        return await asyncio.wait_for(self._picture, timeout)

    async def close(self) -> None:
        await self._transport.close()

    def _on_picture(self, _key: str, payload: bytes) -> None:
        if self._picture and not self._picture.done():
            self._picture.set_result(payload)

    def _on_power(self, _key: str, payload: bytes) -> None:
        if len(payload) == POWER.size:
            self._power = POWER.unpack(payload)

    def _on_reading(self, _key: str, payload: bytes) -> None:
        now = asyncio.get_running_loop().time()
        if now - self._full_at > _PLAIN_AFTER and (reading := unpack_reading(payload, now)):
            self._keep(reading)

    def _on_full_reading(self, _key: str, payload: bytes) -> None:
        if reading := unpack_full_reading(payload, asyncio.get_running_loop().time()):
            self._full_at = reading.pose_at
            self._keep(reading)

    def _keep(self, reading: Reading) -> None:
        self._reading = replace(reading, battery=self._power[0], docked=self._power[1])
