"""Keeps the truth of a run: writes the trace as it grows, and takes the figures from it."""

import math
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats
from patrold.metrics import VisitLog, warm_up
from patrold.sim.world import STEP
from planners.settings import RobotSettings
from planners.site import Site

CHECK_EVERY = 5
"""Steps between two checks for interference: the paper's 2 Hz."""
_TOLERANCE = 0.005
"""Robots this little inside the safety distance do not interfere: positions are kept to the millimetre only."""
_CHUNK = 600
_TRACK_POINTS = 4000
_VISIT_SLACK = 0.01
"""Poses are sampled, so a robot that grazes a node's rim may be just outside it in every sample, m."""


class Recorder:
    def __init__(self, site: Site, robot: RobotSettings, names: Sequence[str], trace: TextIO | None) -> None:
        self.site = site
        self.names = names
        self.visits = VisitLog([node.priority for node in site.whole_graph])
        self.interferences: list[int] = []
        """The number of interfering pairs at each check."""
        self.collisions = 0
        self.closest = math.inf
        self.distances: Floats = np.zeros(len(names))
        self.tracks: Floats = np.empty((0, len(names), 3))
        """Positions each half second, up to the latest `_TRACK_POINTS`."""
        self._robot = robot
        self._trace = trace
        self._nodes = cKDTree([node.position for node in site.whole_graph])
        self._pending: list[Floats] = []
        self._steps = 0
        if trace:
            trace.write("t,robot,x,y,z,yaw\n")

    @property
    def duration(self) -> float:
        return max(1, self._steps - 1) * STEP

    def record(self, poses: Floats) -> None:
        """Call once a step, from time 0."""
        self._pending.append(poses.copy())
        if len(self._pending) == _CHUNK:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            poses, self._pending = np.round(self._pending, 3), []
            self._write(poses)
            self._note_visits(poses[..., :3])
            self._note_separation(poses[..., :3])
            self._steps += len(poses)

    def figures(self) -> dict[str, Any]:
        self.flush()
        start = warm_up(self.duration)
        idleness = self.visits.figures(np.array([start]), np.array([self.duration]))
        nodes = list(self.site.whole_graph.nodes)
        return {
            "average_idleness": round(float(idleness.average.mean()), 3),
            "idleness_deviation": round(float(idleness.deviation.mean()), 3),
            "worst_idleness": round(float(idleness.worst.max()), 3),
            "interferences": sum(self.interferences),
            "collisions": self.collisions,
            "closest_approach": round(self.closest, 3) if len(self.names) > 1 else None,
            "warm_up": round(start, 1),
            "unvisited": [name for name, last in zip(nodes, self.visits.last_visit, strict=True) if last < start],
            "unreachable": list(self.site.unreachable),
            "nodes": {
                name: {"average_idleness": round(float(average), 2), "worst_idleness": round(float(worst), 2)}
                for name, average, worst in zip(nodes, idleness.average[:, 0], idleness.worst[:, 0], strict=True)
            },
        }

    def _write(self, poses: Floats) -> None:
        for step, row in enumerate(poses.tolist() if self._trace else (), self._steps):
            assert self._trace
            self._trace.writelines(
                f"{step * STEP:.1f},{name},{x:.3f},{y:.3f},{z:.3f},{yaw:.3f}\n"
                for name, (x, y, z, yaw) in zip(self.names, row, strict=True)
            )

    def _note_visits(self, positions: Floats) -> None:
        near = self._nodes.query_ball_tree(cKDTree(positions.reshape(-1, 3)), self.site.visit_radius + _VISIT_SLACK)
        for node, rows in enumerate(near):
            steps = np.unique(np.array(rows, np.int64) // len(self.names)) + self._steps
            for stay in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if rows else ():
                self.visits.add(node, stay[0] * STEP, stay[-1] * STEP)

    def _note_separation(self, positions: Floats) -> None:
        first, second = np.triu_indices(len(self.names), 1)
        gaps = np.linalg.norm(positions[:, first] - positions[:, second], axis=2)
        self.closest = min(self.closest, float(gaps.min(initial=math.inf)))
        self.collisions += int((gaps < 2 * self._robot.radius).sum())
        checks = slice(-self._steps % CHECK_EVERY, None, CHECK_EVERY)
        self.interferences += (gaps[checks] < self._robot.safety_distance - _TOLERANCE).sum(axis=1).tolist()
        stretch = np.concatenate([self.tracks[-1:], positions[checks]])
        self.distances += np.linalg.norm(np.diff(stretch, axis=0), axis=2).sum(axis=0)
        self.tracks = np.concatenate([self.tracks, positions[checks]])[-_TRACK_POINTS:]
