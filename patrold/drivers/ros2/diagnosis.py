"""Checks each link of the chain from the robot's ROS graph to a reading, and back to the base. No I/O."""

import math
from collections.abc import Iterator, Mapping

from patrold.drivers import Finding, Problem
from patrold.drivers.ros2 import message_types as types
from patrold.drivers.ros2.docking import DOCKED_AGE, actions_of, nav2_package
from patrold.drivers.ros2.fusion import LOOKS_AWAY, Fusion
from patrold.drivers.ros2.graph import Graph, listed
from patrold.drivers.ros2.inputs import Input
from patrold.drivers.ros2.links import Outlet
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.battery import VALID_FOR
from patrold.drivers.ros2.sensing.localization import RELOCALIZE, SAME_CLOCK
from patrold.drivers.ros2.sensing.odometry import ANOTHER_CLOCK
from patrold.drivers.ros2.sensing.pose_source import USE_A_LOCALIZER
from patrold.drivers.ros2.sensing.range_sensor import RangeSensor
from planners.motion.blind_sectors import hides_the_way
from planners.motion.reading_checks import MAX_READING_AGE
from planners.settings import RobotSettings

_LATE = 0.3
"""A scan that is this much older than the odometry goes stale before the next one comes, s."""
_MISMOUNTED = math.radians(5)
_ANY_ROBOTS_STEP = 0.05
_NO_FIX = f"start the localizer, and {RELOCALIZE}"


class Diagnosis:
    def __init__(
        self, options: Ros2Options, fusion: Fusion, inputs: Mapping[str, Input], graph: Graph, now: float
    ) -> None:
        self._options, self._fusion, self._inputs, self._graph, self._now = options, fusion, inputs, graph, now
        self._reading = fusion.reading()

    def findings(self, outlet: Outlet) -> Iterator[Finding]:
        """A link that cannot be judged because an earlier one has failed is left out."""
        inputs, fusion = self._inputs, self._fusion
        if not self._graph.endpoints and not any(each.was_heard for each in inputs.values()):
            yield Finding.of("robot", self._graph.why_empty())
            return
        yield Finding.of("robot", "its nodes are there")
        yield Finding.of("odometry", self._odometry())
        if fusion.pose.odometry.latest:
            yield self._pose()
        for topic, sensor in fusion.sensors.items():
            outcome = self._sensor(inputs[f"sensor {topic}"], sensor)
            if sensor.scan or isinstance(outcome, Problem) or fusion.pose.odometry.latest:
                yield Finding.of(f"sensor {topic}", outcome)
            if not isinstance(outcome, Problem) and sensor.turn_against_tf > _MISMOUNTED:
                yield Finding.of(f"mounting {topic}", _mismounted(sensor), stops=False)
        if self._reading and self._reading.scan_at:
            yield Finding.of("view", self._view())
        if self._options.clouds:
            yield Finding.of("step", _step(fusion.robot), stops=False)
        yield Finding.of("commands", self._commands(outlet))
        if "estop" in inputs or "bumper" in inputs:
            yield self._stops()
        if "battery" in inputs:
            yield Finding.of("battery", self._battery(inputs["battery"]), stops=False)
        if self._options.docking or self._options.dock_topic:
            yield self._docking()

    def _silence(self, source: Input, seconds: float = MAX_READING_AGE) -> Problem | None:
        """Explain why no usable message has come on a topic in the last `seconds`."""
        topic, age = source.topic, self._now - source.heard_at
        if age <= seconds:
            cure = f"correct driver.{source.key}, or the node that publishes there"
            return Problem(f"the messages on {topic} are ignored: {source.fault}", cure) if source.fault else None
        if source.was_heard:
            return Problem(f"nothing has come on {topic} for over {seconds:g} s", "see whether its node still runs")
        return self._graph.why_missing(source.key, topic, source.kinds) or Problem(
            f"{topic} has a publisher, but nothing has come from it", f"try `ros2 topic hz {topic}` on the robot"
        )

    def _absence(self, source: Input) -> Problem | None:
        """Like `_silence`, for a topic on which only changes are published."""
        if source.was_heard:
            return self._silence(source, math.inf)
        return self._graph.why_missing(source.key, source.topic, source.kinds)

    def _odometry(self) -> Problem | str:
        inputs, pose, options = self._inputs, self._fusion.pose, self._options
        latest = pose.odometry.latest
        if latest and self._now - latest.at <= MAX_READING_AGE:
            return pose.odometry.backlog or f"in the frame {pose.odometry.frame!r}"
        purposes = ["tf"] if pose.follows_tf else ["odometry", "imu"] if "odometry" in inputs else ["fix"]
        for source in (inputs[purpose] for purpose in purposes if purpose in inputs):
            if problem := self._silence(source):
                return problem
        if "odometry" not in inputs and pose.localization.refusal:
            return pose.localization.refusal
        if latest or not pose.follows_tf:
            return Problem(
                "the odometry's stamps do not advance", "restart the base's driver, or unpause the simulation"
            )
        frames = self._fusion.tree.frames
        if options.base_frame in frames:
            cause = f"tf has nothing that moves {options.base_frame!r}, such as a transform from {options.odom_frame!r}"
            return Problem(cause, "have the base's driver or its Kalman filter publish that transform")
        frames.sort(key=lambda frame: "base" not in frame)
        return Problem(f"tf has no frame {options.base_frame!r}, only {listed(frames)}", "correct driver.base_frame")

    def _pose(self) -> Finding:
        pose, localization = self._fusion.pose, self._fusion.pose.localization
        is_docked = bool(self._fusion.docking.is_docked)
        if problem := pose.doubt(is_docked=is_docked) or (localization.refusal if pose.correction is None else None):
            return Finding.of("pose", problem)
        if pose.correction is None:
            return Finding.of("pose", self._no_fix())
        if pose.mistakes_odometry_for_map:
            cause = f"the odometry in the frame {pose.odometry.frame!r} is taken for the pose in the map, but it drifts"
            return Finding.of("pose", Problem(cause, USE_A_LOCALIZER), stops=False)
        if localization.refusal and not is_docked:
            return Finding.of("pose", localization.refusal, stops=False)
        source = "from tf" if pose.follows_tf else "from the topics"
        return Finding.of("pose", source + (f", within {localization.sigma[0]:.2f} m" if localization.sigma else ""))

    def _no_fix(self) -> Problem:
        pose, options = self._fusion.pose, self._options
        if self._fusion.docking.is_docked and not any(sensor.scan for sensor in self._fusion.sensors.values()):
            return Problem(
                "the robot has no pose, and its sensor is off on the dock", f"undock it by hand, and {RELOCALIZE}"
            )
        if not pose.follows_tf:
            source = self._inputs["fix"]
            return self._absence(source) or Problem(f"no fix has come on {source.topic}", RELOCALIZE)
        cause, root = (
            f"tf has no transform from {options.map_frame!r}",
            self._fusion.tree.ancestors(pose.odometry.frame)[-1],
        )
        if root != pose.odometry.frame:
            return Problem(f"{cause}, but one from {root!r}", f'set driver.map_frame = "{root}"')
        return Problem(f"{cause} to {root!r}, so no localizer has found the robot", _NO_FIX)

    def _sensor(self, source: Input, sensor: RangeSensor) -> Problem | str:
        name = "laser" if source.kinds == (types.LASER,) else "LiDAR"
        if self._now - source.heard_at > MAX_READING_AGE and self._fusion.docking.is_docked:
            return "it is silent, as it may be on the dock; check it again off the dock"
        if problem := self._silence(source):
            return problem
        if sensor.problem:
            return Problem(f"the {name} on {source.topic} is ignored: {sensor.problem.cause}", sensor.problem.cure)
        if sensor.lag > _LATE and sensor.scan and (sensor.lag < ANOTHER_CLOCK or sensor.scan.at < source.heard_at):
            return Problem(
                f"the {name}'s clock is {sensor.lag:.1f} s behind the odometry's, or it is that late", SAME_CLOCK
            )
        if sensor.mounting is None:
            return "it is heard"
        (x, y, z), yaw = sensor.mounting[:3, 3], math.degrees(math.atan2(sensor.mounting[1, 0], sensor.mounting[0, 0]))
        source_name = "tf" if self._options.mounts_by_tf else "the configuration"
        hangs = ", upside down" * bool(sensor.mounting[2, 2] < 0)
        return f"at ({x:.2f}, {y:.2f}, {z:.2f}) m and turned by {yaw:.0f} degrees{hangs}, by {source_name}"

    def _view(self) -> Problem | str:
        assert self._reading
        if self._reading.halt == LOOKS_AWAY:
            return Problem(
                LOOKS_AWAY, "correct the sensor's mounting, in the robot's URDF or in driver.sensor_rotation"
            )
        if hides_the_way(self._reading.blind, 0.0):
            return Problem(
                "the rays straight ahead are invalid, end within the robot's outline, or have all lost their echo",
                "uncover the sensor. If it reads 0 or NaN where nothing is in range, say so in driver.no_echo",
            )
        return f"{math.degrees(self._reading.field_of_view):.0f} degrees around straight ahead"

    def _commands(self, outlet: Outlet) -> Problem | str:
        kinds, found = types.TWISTS, self._graph.kinds(outlet.topic, "subscriber")
        sent, other = kinds[outlet.stamped], kinds[not outlet.stamped]
        if sent in found:
            return f"{outlet.topic} has a subscriber for {sent}"
        if other in found:
            cure = f"set driver.stamped = {str(not outlet.stamped).lower()}, or leave that key out"
            return Problem(f"the subscriber of {outlet.topic} takes {other}, not {sent}", cure)
        missing = self._graph.why_missing("command_topic", outlet.topic, kinds, "subscriber")
        return missing or f"{outlet.topic} has a subscriber, which does not say whether it takes {sent}"

    def _stops(self) -> Finding:
        if problem := self._fusion.stops.problem(self._now, is_at_dock=self._fusion.docking.is_at_dock):
            return Finding.of("stops", problem)
        for source in (self._inputs[purpose] for purpose in ("estop", "bumper") if purpose in self._inputs):
            if problem := self._absence(source):
                return Finding.of("stops", problem, stops=False)
        return Finding.of("stops", "none of the base's own is engaged")

    def _battery(self, source: Input) -> Problem | str:
        if problem := self._silence(source, VALID_FOR):
            cause = f"{problem.cause}; the robot does not know its charge"
            return Problem(cause, f'{problem.cure}; if the base reports no battery, set driver.battery_topic = ""')
        return self._fusion.battery.problem or f"{self._fusion.battery.level(self._now):.0%}"

    def _docking(self) -> Finding:
        options, docking = self._options, self._fusion.docking
        if docking.is_silent(self._now) and (problem := self._silence(self._inputs["docked"], DOCKED_AGE)):
            return Finding.of("docking", problem)
        actions = actions_of(options, nav2_package(self._graph.endpoints)) if options.docking else []
        for key, (action, kind) in zip(("dock_action", "undock_action"), actions, strict=False):
            if problem := self._graph.why_missing(key, action, [kind], "action"):
                return Finding.of("docking", problem, stops=False)
        state = "the base is on its dock" if docking.is_docked else "the base is off its dock"
        return Finding.of("docking", docking.failure or state, stops=False)


def _step(robot: RobotSettings) -> Problem | str:
    said = f"anything lower than {robot.max_step:g} m counts as floor"
    if robot.max_step > robot.radius / 2 and robot.max_step > _ANY_ROBOTS_STEP:
        cause = f"{said}, which is more than a robot with a radius of {robot.radius:.2f} m is likely to climb"
        return Problem(cause, "set robot.max_step to what the robot really drives over")
    return said


def _mismounted(sensor: RangeSensor) -> Problem:
    return Problem(
        f"the configuration and tf differ by {math.degrees(sensor.turn_against_tf):.0f} degrees on how the frame "
        f"{sensor.frame!r} is turned, so the robot may watch the wrong side",
        "set driver.tf = true, and remove driver.sensor_position and driver.sensor_rotation",
    )
