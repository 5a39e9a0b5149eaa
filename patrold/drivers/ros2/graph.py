"""`Graph`, what the other ROS nodes offer, and why something that the driver needs is not among it."""

from collections.abc import Collection, Iterable, Sequence
from difflib import SequenceMatcher

from patrold.drivers import Problem
from patrold.drivers.ros2.links import Endpoint
from patrold.drivers.ros2.options import Ros2Options

_VERBS = {"publisher": "publishes", "subscriber": "subscribes to", "action": "serves the action"}
_MOST_LISTED = 4


def listed(names: Iterable[object]) -> str:
    words = [str(name) for name in dict.fromkeys(names)]
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


class Graph:
    def __init__(self, options: Ros2Options, endpoints: Sequence[Endpoint]) -> None:
        self._options, self._all = options, endpoints
        self.endpoints = [
            each
            for each in endpoints
            if each.middleware == options.middleware and each.domain in (None, options.domain)
        ]
        """Those that the driver can reach as it is configured."""

    def kinds(self, topic: str, role: str) -> set[str]:
        return {each.kind for each in self.endpoints if each.topic == topic and each.role == role}

    def topics(self, kinds: Collection[str], role: str = "publisher") -> list[str]:
        return sorted({each.topic for each in self.endpoints if each.kind in kinds and each.role == role})

    def why_empty(self) -> Problem:
        """Explain why the driver finds no robot at all."""
        options = self._options
        if domains := sorted({each.domain or 0 for each in self._all if each.middleware == options.middleware}):
            cause = f"no node is in ROS domain {options.domain}, but there are some in domain {listed(domains)}"
            return Problem(cause, f"set driver.domain = {domains[0]}")
        if self._all:
            other = self._all[0].middleware
            cause = f"the router carries no keys of {options.middleware}, but those of {other}"
            return Problem(cause, f'set driver.middleware = "{other}"')
        program = {"gateway": "gateway", "ros2dds": "bridge", "rmw_zenoh": "router"}[options.middleware]
        return Problem(
            f"the {program} answers, but finds no other ROS node",
            f"start the robot's nodes, and the {program} with the same ROS_DOMAIN_ID, RMW_IMPLEMENTATION and discovery "
            "settings as they have",
        )

    def why_missing(self, key: str, topic: str, kinds: Sequence[str], role: str = "publisher") -> Problem | None:
        """Explain why nobody has this topic with one of these types, or return `None` if somebody has."""
        found, expected = self.kinds(topic, role), " or ".join(kinds)
        if found & {*kinds, ""}:
            return None
        if found:
            return Problem(f"{topic} has the type {listed(sorted(found))}, not {expected}", f"correct driver.{key}")
        cause = f"nothing {_VERBS[role]} {topic}"
        others = sorted(self.topics(kinds, role), key=lambda other: -SequenceMatcher(None, topic, other).ratio())
        if not others:
            return Problem(f"{cause}, or anything else of the type {expected}", "start the node that provides it")
        cure = f'name the right one in driver.{key}, such as "{others[0]}"'
        relative = "/" + topic.removeprefix(self._options.full_name("")).lstrip("/")
        if moved := next((other for other in others if other.endswith(relative)), None):
            cure = f'set driver.namespace = "{moved.removesuffix(relative)[1:]}", or for this one alone, driver.{key}'
        return Problem(f"{cause}, but there is {listed(others)}", cure)
