"""Works out the keys of `[driver]` from a running robot's ROS graph and transforms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mapping.files import InputError
from patrold.drivers.ros2 import message_types as types
from patrold.drivers.ros2.graph import Graph, listed
from patrold.drivers.ros2.sensing.transforms import TransformTree

_SENSORS = types.LASER, types.CLOUD
_NO_LIDAR = re.compile(r"camera|depth|oakd|stereo|map|voxel|cliff|ground|obstacle")
"""Parts of the names of clouds that come from cameras, or that some other node has derived."""
_DOCKING = {"Dock": "create3", "DockRobot": "nav2"}


@dataclass
class Discovery:
    keys: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    """Choices that the user should know of."""
    missing: list[str] = field(default_factory=list)
    """What the robot needs in order to patrol and does not have yet."""


def namespace_of(graph: Graph) -> str:
    """Return the namespace of the one robot in the graph: the deepest that has range sensors and takes velocities."""
    bases = [topic for topic in graph.topics(types.TWISTS, "subscriber") if topic.endswith("/cmd_vel")]
    spaces = {topic.rpartition("/")[0] for topic in bases or graph.topics([types.TRANSFORMS, types.ODOMETRY])}
    owners = ([space for space in spaces if topic.startswith(f"{space}/")] for topic in graph.topics(_SENSORS))
    robots = sorted({max(found, key=len) for found in owners if found}) or sorted(spaces, key=len)[:1] or [""]
    if len(robots) > 1:
        raise InputError(
            f"there are robots in the namespaces {listed(name or '/' for name in robots)}; choose one with --namespace"
        )
    return robots[0].removeprefix("/")


class Chooser:
    """Chooses among the topics of one namespace."""

    def __init__(self, graph: Graph, namespace: str, *, needs_localizer: bool = True) -> None:
        self._needs_localizer = needs_localizer
        self._graph, self._prefix = graph, f"/{namespace}/" if namespace else "/"
        self.found = Discovery({"namespace": namespace, "tf": True})

    @property
    def sensors(self) -> dict[str, str]:
        """The type of each topic that may be a range sensor's."""
        return {topic: kind for kind in _SENSORS[::-1] for topic in self._own([kind])}

    @property
    def tf_topic(self) -> str:
        own = f"{self._prefix}tf"
        return "/tf" if not self._graph.kinds(own, "publisher") and self._graph.kinds("/tf", "publisher") else own

    def choose(self, tree: TransformTree, frames: dict[str, str]) -> Discovery:
        """`frames` has the frame of each sensor that was heard."""
        self._put("tf_topic", self.tf_topic)
        self._choose_commands()
        base = self._choose_frames(tree, frames)
        self._choose_sensors(tree, base, frames)
        if odometry := self._own([types.ODOMETRY]):
            self._put("odometry_topic", min(odometry, key=lambda topic: "filtered" not in topic))
        if poses := [topic for topic in self._own(types.POSES[:1]) if not re.search("initial|set_pose", topic)]:
            self._put("covariance_topic", min(poses, key=lambda topic: "amcl" not in topic))
        self._put("battery_topic", next(iter(self._own([types.BATTERY])), ""))
        if not self.found.keys["battery_topic"]:
            self.found.notes.append("The robot reports no battery, so it will not go to charge.")
        self._choose_stop("estop_topic", types.ESTOPS, r"emergency_stop$|e_?stop$")
        self._choose_stop("bumper_topic", types.BUMPERS, r"bumper$")
        self._choose_docking()
        return self.found

    def _own(self, kinds: Sequence[str], role: str = "publisher") -> list[str]:
        """Return the topics in the namespace, shortest name first, and leave out those that ROS treats as hidden."""
        topics = (topic for topic in self._graph.topics(kinds, role) if topic.startswith(self._prefix))
        return sorted((topic for topic in topics if "/_" not in topic), key=len)

    def _put(self, key: str, topic: str) -> None:
        self.found.keys[key] = topic.removeprefix(self._prefix)

    def _choose_commands(self) -> None:
        topics = sorted(self._own(types.TWISTS, "subscriber"), key=lambda topic: not topic.endswith("/cmd_vel"))
        if not topics:
            self.found.missing.append("Nothing is known to subscribe to velocities. Start the base's driver.")
            return
        self._put("command_topic", topics[0])
        self.found.keys["stamped"] = types.TWIST_STAMPED in self._graph.kinds(topics[0], "subscriber")
        if len(topics) > 1:
            self.found.notes.append(f"Velocities go to {topics[0]}. The robot also takes them on {listed(topics[1:])}.")

    def _choose_frames(self, tree: TransformTree, frames: dict[str, str]) -> str:
        """The base is the frame that the sensors are fixed to, and is called `base_link` by convention (REP 105)."""
        above = [frame for sensor in frames.values() for frame in tree.ancestors(sensor)]
        named = [
            frame
            for name in ("base_link", "base_footprint")
            for frame in (*above, *tree.frames)
            if frame.rpartition("/")[2] == name
        ]
        moving = [frame for frame in above if tree.moving_parents(frame)[:1] == tree.ancestors(frame)[1:2] != []]
        base, keys = next(iter(named or moving), "base_link"), self.found.keys
        parents = tree.moving_parents(base)
        odometry = next((frame for frame in parents if "odom" in frame), parents[0] if parents else None)
        keys["base_frame"] = base
        floor = tree.lookup(base.replace("base_link", "base_footprint"), base)
        if floor is not None and floor[2, 3] > 0.005:
            keys["base_height"] = round(float(floor[2, 3]), 3)
        if odometry is None:
            self.found.missing.append(f"{self.tf_topic} has no odometry for {base!r}. Start the base's driver.")
            return base
        higher = tree.ancestors(odometry)[1:]
        keys["odom_frame"] = odometry
        keys["map_frame"] = next(
            (frame for frame in (odometry, *higher) if "map" in frame), higher[0] if higher else "map"
        )
        if self._needs_localizer and not higher and keys["map_frame"] != odometry:
            self.found.missing.append(f"Nothing places {odometry!r} in a map. Start the localizer, and give it a pose.")
        return base

    def _choose_sensors(self, tree: TransformTree, base: str, frames: dict[str, str]) -> None:
        """Of several topics from one sensor, the cloud is preferred, and then the shortest name."""
        chosen: dict[str, str] = {}
        for topic, kind in self.sensors.items():
            frame = frames.get(topic, topic)
            is_derived = frame in tree.ancestors(base)[1:] and frame in tree.moving_parents(base)
            if (
                is_derived
                or (kind == types.CLOUD and _NO_LIDAR.search(topic.removeprefix(self._prefix)))
                or (frames and topic not in frames)
            ):
                self.found.notes.append(f"{topic} is left out: it is silent, or does not seem to come from a LiDAR.")
            elif chosen.setdefault(frame, topic) == topic and topic in frames and tree.lookup(base, frame) is None:
                self.found.missing.append(f"tf does not say where {frame!r} is. Start robot_state_publisher.")
        for key, kind in (("scan_topics", types.LASER), ("cloud_topics", types.CLOUD)):
            self.found.keys[key] = [t.removeprefix(self._prefix) for t in chosen.values() if self.sensors[t] == kind]
        if not chosen:
            self.found.missing.append("No laser or LiDAR publishes. Start its driver, and take the robot off its dock.")

    def _choose_stop(self, key: str, kinds: Sequence[str], pattern: str) -> None:
        """A Bool could mean anything, so it is known only by its name."""
        if topics := self._own(kinds[1:]) or [topic for topic in self._own(kinds[:1]) if re.search(pattern, topic)]:
            self._put(key, topics[0])

    def _choose_docking(self) -> None:
        actions = {
            each.kind.partition("/")[2]: each.topic
            for each in self._graph.endpoints
            if each.role == "action" and each.topic in self._own([each.kind], "action")[:1]
        }
        for name, docking in _DOCKING.items():
            if name in actions and (leaving := name.replace("Dock", "Undock")) in actions:
                if self._graph.endpoints[0].middleware != "gateway":
                    self.found.notes.append(f"The robot can dock by {actions[name]}, but only through the gateway.")
                    return
                self.found.keys["docking"] = docking
                self._put("dock_action", actions[name])
                self._put("undock_action", actions[leaving])
                return
