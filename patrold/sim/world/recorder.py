"""Records the ground truth of a run: writes the robots' poses to the trace, and computes statistics from them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TextIO

import numpy as np
from scipy.spatial import cKDTree

from mapping.kernels import Floats, Mask
from patrold.analysis.edge_walks import EdgeWalks, with_edges
from patrold.analysis.statistics import CHECK_PERIOD, RunStatistics
from patrold.sim.world.kinematics import STEP
from patrold.sim.world.outlines import corners_of, outlines_overlap
from planners.graph.zones import Zone
from planners.settings import RobotSettings
from planners.site import Site

_CHUNK = 600
_TRACK_POINTS = 4000
_VISIT_SLACK = 0.01
"""A margin added to the visit radius, m.

Poses are sampled, so a robot that just touches the radius may be slightly outside it in every sample.
"""
_ZONE_SLACK = 1.5
"""How many cells a robot may overlap a keep-out zone by. As with walls, the map is no more accurate than that."""
_ZONE_NOTICE = 5.0
"""A new zone is enforced only after this long, since robots must first hear of it and brake, s."""


class Recorder(RunStatistics):
    def __init__(
        self,
        site: Site,
        robot: RobotSettings,
        names: Sequence[str],
        trace: TextIO | None,
        others: Mapping[str, RobotSettings] | None = None,
    ) -> None:
        """`others` gives, by name, the settings of robots that differ from `robot`."""
        super().__init__(site.whole_graph)
        self.site, self.names = site, names
        self.zone_violations = 0
        self.edge_walks = EdgeWalks(site)
        self.distances: Floats = np.zeros(len(names))
        self.tracks: Floats = np.empty((0, len(names), 3))
        """The robots' positions, sampled every half second. Only the latest `_TRACK_POINTS` samples are kept."""
        self.on_visit: Callable[[str, str, float, float], None] | None = None
        """Called for each visit with the node, the robot, and the times of arrival and departure.

        A long visit is reported in several parts.
        """
        bodies = [(others or {}).get(name, robot) for name in names]
        self._radii, self._keeps = np.array([(body.radius, body.safety_distance) for body in bodies]).T
        self._corners, self._half_widths = corners_of(bodies), np.array([body.half_width for body in bodies])
        self._zones = {zone: (0.0, np.ones(len(names), np.bool_)) for zone in site.graph.rules.zones}
        """For each zone, the time from which it is enforced, and which robots are violating it.

        Only the start of a violation is counted, so marking a robot as violating already excuses it.
        """
        self._pending: Floats = np.empty((_CHUNK, len(names), 4))
        self._count = self._steps = 0
        self._last: Floats | None = None
        self.write_to(trace)

    def write_to(self, trace: TextIO | None) -> None:
        self._trace = trace
        if trace:
            trace.write("t,robot,x,y,z,yaw\n")

    def record(self, poses: Floats) -> None:
        """Record the poses of all robots. Call it once per step, starting at time 0."""
        self._pending[self._count] = poses
        self._count += 1
        if self._count == _CHUNK:
            self.flush()

    def switch_site(self, site: Site) -> None:
        """Continue the recording with the graph and zones of an edited site."""
        self.flush()
        self.site, now = site, self._steps * STEP
        self.edit(site.whole_graph, now)
        self.edge_walks.switch_site(site, now)
        new = now + _ZONE_NOTICE
        zones = site.graph.rules.zones
        self._zones = {zone: self._zones.get(zone) or (new, np.ones(len(self.names), np.bool_)) for zone in zones}

    def note_carried(self, name: str) -> None:
        """Do not count a zone violation where this robot is now, because it was carried there."""
        self.flush()
        for _, breaking in self._zones.values():
            breaking[self.names.index(name)] = True

    def flush(self) -> None:
        if self._count:
            poses, self._count = np.round(self._pending[: self._count], 3), 0
            times, positions = (self._steps + np.arange(len(poses))) * STEP, poses[..., :3]
            self._write(times, poses)
            self._note_visits(positions)
            overlap = partial(outlines_overlap, poses, self._radii, self._corners) if self._corners.any() else None
            self.separate(times, positions, self._radii, self._keeps, overlap)
            self._note_travel(times, positions)
            self._steps += len(poses)
            self.duration = max(1, self._steps - 1) * STEP

    def figures(self) -> dict[str, Any]:
        self.flush()
        figures = with_edges(super().figures(), self.edge_walks, self.duration)
        return figures | {"zone_violations": self.zone_violations, "unreachable": list(self.site.unreachable)}

    def _write(self, times: Floats, poses: Floats) -> None:
        if self._trace:
            lines = "".join(f"%.1f,{name},%.3f,%.3f,%.3f,%.3f\n" for name in self.names) * len(poses)
            stamped = np.concatenate([np.broadcast_to(times[:, None, None], (*poses.shape[:2], 1)), poses], axis=2)
            self._trace.write(lines % tuple(stamped.ravel().tolist()))

    def _note_visits(self, positions: Floats) -> None:
        graph, count = self.site.whole_graph, len(self.names)
        nodes, reach = cKDTree([node.position for node in graph]), self.site.visit_radius + _VISIT_SLACK
        arrivals = []
        for name, rows in zip(
            graph.nodes, nodes.query_ball_tree(cKDTree(positions.reshape(-1, 3)), reach), strict=True
        ):
            steps, robots = np.divmod(np.sort(rows).astype(np.int64), count)
            is_new = ~np.isin((steps - 1) * count + robots, rows)
            arrivals += [(step, robot, name) for step, robot in np.column_stack([steps, robots])[is_new].tolist()]
            starts = np.flatnonzero(np.diff(steps, prepend=-2) > 1)
            for first, last in zip(starts, [*starts[1:] - 1, len(steps) - 1], strict=False):
                arrival, departure = (self._steps + int(steps[first])) * STEP, (self._steps + int(steps[last])) * STEP
                self.visit(name, arrival, departure)
                if self.on_visit:
                    self.on_visit(name, self.names[robots[first]], arrival, departure)
        for step, robot, name in sorted(arrivals):
            self.edge_walks.visit(self.names[robot], name, (self._steps + step) * STEP)

    def _note_travel(self, times: Floats, positions: Floats) -> None:
        moves = np.diff(positions, axis=0, prepend=positions[:1] if self._last is None else self._last)
        speeds, self._last = np.hypot(moves[..., 0], moves[..., 1]) / STEP, positions[-1:]
        for zone, (binds_from, breaking) in self._zones.items():
            states = np.concatenate([[breaking], self._breaks(zone, positions, speeds) | (times < binds_from)[:, None]])
            self.zone_violations += int((states[1:] & ~states[:-1]).sum())
            breaking[:] = states[-1]
        every = round(CHECK_PERIOD / STEP)
        checked = positions[-self._steps % every :: every]
        stretch = np.concatenate([self.tracks[-1:], checked])
        self.distances += np.linalg.norm(np.diff(stretch, axis=0), axis=2).sum(axis=0)
        self.tracks = np.concatenate([self.tracks, checked])[-_TRACK_POINTS:]

    def _breaks(self, zone: Zone, positions: Floats, speeds: Floats) -> Mask:
        distance = zone.distance(positions.reshape(-1, 3)).reshape(speeds.shape)
        if zone.max_speed is None:
            return np.asarray(distance < np.maximum(self._half_widths - _ZONE_SLACK * self.site.surface.grid.cell, 0))
        return np.asarray((distance < 0) & (speeds > zone.max_speed + 0.02))
