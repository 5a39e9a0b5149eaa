"""`TransformTree`, which keeps what `/tf` and `/tf_static` say, and finds the transform between any two frames."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mapping import se3
from mapping.formats import ros_messages as messages
from mapping.kernels import Floats

_MOST_FRAMES = 2048
_SAMPLES = 256
_CLOCK_SET_BACK = 0.1
"""A transform that is this much older than the last one shows that the sender's clock was set back, s."""


def frame_name(frame: str) -> str:
    """Return a frame's name without the leading slash that programs ported from ROS 1 still write."""
    return frame.removeprefix("/")


@dataclass(slots=True)
class _Edge:
    parent: str
    is_static: bool
    samples: deque[tuple[float, Floats]] = field(default_factory=lambda: deque(maxlen=_SAMPLES))

    def at(self, stamp: float) -> Floats:
        """Interpolate between the two samples around `stamp`. Beyond either end, the sample at that end is used."""
        samples = self.samples
        if stamp >= samples[-1][0]:
            return samples[-1][1]
        if (after := bisect_left(samples, stamp, key=lambda sample: sample[0])) == 0:
            return samples[0][1]
        (start, first), (end, second) = samples[after - 1], samples[after]
        return se3.interpolate(first, second, (stamp - start) / (end - start))


class TransformTree:
    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        """For each frame, the transform to its parent."""

    @property
    def frames(self) -> list[str]:
        return sorted({*self._edges, *(edge.parent for edge in self._edges.values())})

    def add(self, message: Any, *, is_static: bool) -> None:
        """Take a TFMessage. As in tf2, a transform that is not finite or has no proper frames is left out."""
        for each in message.transforms:
            parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
            if not parent or not child or parent == child:
                continue
            try:
                matrix = messages.matrix_of(each.transform.translation, each.transform.rotation)
            except ValueError:
                continue
            stamp, edge = messages.stamp_of(each), self._edges.get(child)
            if edge is None and len(self._edges) >= _MOST_FRAMES:
                continue
            is_same_edge = edge and edge.parent == parent and not (is_static or edge.is_static)
            if edge is None or not is_same_edge or stamp < edge.samples[-1][0] - _CLOCK_SET_BACK:
                edge = self._edges[child] = _Edge(parent, is_static)
            if not edge.samples or stamp > edge.samples[-1][0]:
                edge.samples.append((stamp, matrix))

    def ancestors(self, frame: str) -> list[str]:
        """Return the frame, its parent, and so on up to the root of its tree."""
        chain = [frame]
        while (edge := self._edges.get(chain[-1])) and edge.parent not in chain:
            chain.append(edge.parent)
        return chain

    def moving_parents(self, frame: str) -> list[str]:
        """Return those ancestors of a frame in which their child moves, nearest first."""
        edges = (self._edges[child] for child in self.ancestors(frame)[:-1])
        return [edge.parent for edge in edges if not edge.is_static]

    def lookup(self, target: str, source: str, stamp: float = math.inf) -> Floats | None:
        """Return the pose of `source` in `target` at `stamp`, or by default the latest; `None` if they are apart."""
        if (path := self._path(target, source)) is None:
            return None
        poses = [np.eye(4), np.eye(4)]
        for k, edges in enumerate(path):
            for edge in edges:
                poses[k] = edge.at(stamp) @ poses[k]
        return se3.inverse(poses[0]) @ poses[1] if path[0] else poses[1]

    def latest_stamp(self, target: str, source: str) -> float | None:
        """Return the latest time at which all of the way between two frames is known.

        That is infinite if the whole way is static, and `None` if nothing links the frames.
        """
        if (path := self._path(target, source)) is None:
            return None
        return min((edge.samples[-1][0] for edges in path for edge in edges if not edge.is_static), default=math.inf)

    def _path(self, target: str, source: str) -> list[list[_Edge]] | None:
        """Return the edges from each of two frames up to their nearest common ancestor."""
        chains = self.ancestors(target), self.ancestors(source)
        if (common := next((frame for frame in chains[1] if frame in chains[0]), None)) is None:
            return None
        return [[self._edges[frame] for frame in chain[: chain.index(common)]] for chain in chains]
