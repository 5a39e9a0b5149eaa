"""`RosClock`, which tells the time on the robot's ROS clock. A base ages a stamped command by that clock."""

from typing import Any

from patrold.drivers.ros2.sensing.odometry import Sample

_SIMULATED, _SYNCHRONIZED = 5.0, 0.25
"""How closely the odometry's stamps must agree with `/clock` or with the wall clock to count as taken from it, s."""


class RosClock:
    def __init__(self) -> None:
        self._simulated: float | None = None

    def on_clock(self, message: Any, _now: float) -> None:
        self._simulated = message.clock.sec + 1e-9 * message.clock.nanosec

    def time(self, odometry: Sample | None, now: float, wall: float) -> float:
        """Return the time of whichever clock stamps the odometry, since the same base takes the commands.

        That may be neither `/clock` nor this machine's clock, if the base has a computer of its own.
        """
        if self._simulated is not None and (odometry is None or abs(odometry.stamp - self._simulated) < _SIMULATED):
            return self._simulated
        estimate = odometry.stamp + now - odometry.at if odometry else wall
        return wall if abs(wall - estimate) < _SYNCHRONIZED else estimate
