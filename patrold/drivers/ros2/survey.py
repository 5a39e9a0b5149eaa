"""Connects to a running robot, and listens for long enough to discover how it is set up. It publishes nothing."""

import threading
import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from patrold.drivers.ros2 import message_types as types
from patrold.drivers.ros2.discovery import Chooser, Discovery, namespace_of
from patrold.drivers.ros2.graph import Graph
from patrold.drivers.ros2.links import Endpoint, Subscription
from patrold.drivers.ros2.links.opening import open_link
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.sensing.transforms import TransformTree, frame_name

_NODE = "patrold_discover"
_ANSWER_WITHIN, _STEP = 1.5, 0.1


def survey(
    candidates: Sequence[Ros2Options], namespace: str | None, seconds: float, *, needs_localizer: bool
) -> Discovery:
    """Use the first of the `candidates` that answers. Raise `OSError` if none does, or if there is no robot."""
    options, endpoints = _reach(candidates, seconds)
    if options.middleware != "gateway" and endpoints and not Graph(options, endpoints).endpoints:
        found = {"middleware": endpoints[0].middleware, "domain": endpoints[0].domain or 0}
        options = options.model_copy(
            update={k: v for k, v in found.items() if k != "domain" or k not in options.model_fields_set}
        )
    graph = Graph(options, endpoints)
    if not graph.endpoints:
        raise OSError("; ".join(graph.why_empty()))
    chooser = Chooser(
        graph, namespace_of(graph) if namespace is None else namespace.strip("/"), needs_localizer=needs_localizer
    )
    discovery = chooser.choose(*_listen(options, chooser, seconds))
    link = {"kind": "ros2", "middleware": options.middleware, "connect": list(options.connect)}
    link |= options.model_dump(include={"domain"} if options.middleware == "rmw_zenoh" else set())
    discovery.keys = link | ({"insecure": True} if options.insecure else {}) | discovery.keys
    return discovery


def _reach(candidates: Sequence[Ros2Options], seconds: float) -> tuple[Ros2Options, Sequence[Endpoint]]:
    causes = []
    for options in candidates:
        with closing(open_link(options, _NODE)) as link:
            deadline = time.monotonic() + _ANSWER_WITHIN
            while link.problem and time.monotonic() < deadline:
                time.sleep(_STEP)
            if not (problem := link.problem):
                for _ in range(round(seconds / _STEP)):
                    time.sleep(_STEP)
                    link.explore()
                return options, link.endpoints
            causes.append(problem.cause)
    raise OSError(f"{', and '.join(causes)}; start the gateway on the robot, or give its address with --connect")


def _listen(options: Ros2Options, chooser: Chooser, seconds: float) -> tuple[TransformTree, dict[str, str]]:
    """Return the robot's transforms, and the frame of each range sensor that was heard."""
    tree, frames, lock = TransformTree(), dict[str, str](), threading.Lock()

    def on_transforms(is_static: bool, message: Any, *_: object) -> None:
        with lock:
            if message is not None:
                tree.add(message, is_static=is_static)

    def on_scan(topic: str, message: Any, *_: object) -> None:
        if message is not None:
            frames[topic] = frame_name(message.header.frame_id)

    subscriptions = [
        Subscription(chooser.tf_topic, [types.TRANSFORMS], partial(on_transforms, False)),
        Subscription(f"{chooser.tf_topic}_static", [types.TRANSFORMS], partial(on_transforms, True), lambda: True),
        *(Subscription(topic, [kind], partial(on_scan, topic), period=1.0) for topic, kind in chooser.sensors.items()),
    ]
    with closing(open_link(options, _NODE, subscriptions)):
        time.sleep(seconds)
    return tree, frames
