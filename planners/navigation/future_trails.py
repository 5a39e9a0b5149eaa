"""The paper's path planner (Algorithm 5): a global path, repaired locally among teammates' future trails."""

import math

import numpy as np

from mapping.kernels import Floats, Point
from mapping.terrain.surface import nearest_drivable
from planners.goal import Goal
from planners.motion.proximity_stop import MARGIN
from planners.navigation.local.path_fitting import PathFitter
from planners.navigation.obstacles.memory import ObstacleMemory
from planners.navigation.plan import Outcome, Plan, Situation, bearing, on_the_wire
from planners.navigation.stall_detection import StallWatch
from planners.search import overlay
from planners.search.polyline import Polyline
from planners.search.randomized_astar import windowed_search
from planners.settings import Tuning
from planners.site import Site
from protocol.messages import Path

_BUSY_PERIOD = 0.2
_ELBOW_ROOM = 2 * MARGIN + 0.03
"""The clearance that paths keep from obstacles, m. It exceeds the proximity stop's, so that they can be driven."""


class PaperNavigator:
    def __init__(self, site: Site, tuning: Tuning, rng: np.random.Generator, *, trails: bool) -> None:
        """If `trails` is false, teammates' future trails are ignored, and they are avoided only as sensed obstacles."""
        self.period = tuning.planner.replan_period
        self._surface = surface = site.surface
        self._robot, self._settings = tuning.robot, tuning.planner
        self._rng = rng
        self._trails = trails
        self._is_smooth = tuning.planner.baseline_motion == "smooth"
        self._finder = site.finder()
        self._obstacles = ObstacleMemory(surface, tuning.robot)
        self._stall = StallWatch()
        self._goal: Goal | None = None
        self._path: Polyline | None = None
        self._attempts = 0
        self._fitter = PathFitter(site)
        self._margin = 0.0

    def plan(self, situation: Situation) -> Plan:
        self._obstacles.update(situation)
        self.period, self._margin = self._settings.replan_period, situation.reading.visit_margin
        plan = self._fitter.fit(self._plan(situation), situation, self._obstacles.points.copy())
        self.period = min(self.period, _BUSY_PERIOD) if self._fitter.is_busy else self.period
        return plan

    def _plan(self, situation: Situation) -> Plan:
        if situation.goal is not self._goal:
            self._goal, self._path, self._attempts = situation.goal, None, 0
            self._stall.reset()
        if situation.is_kept_waiting:
            self._stall.reset()
        if self._goal is None:
            return self._standing(situation, Outcome.IDLE, "")
        if self._path is not None:
            return self._replan(situation, self._goal, self._path)
        if self._attempts < self._settings.attempts:
            self._attempts += 1
            self._path = self._to_goal(situation.reading.pose.position, self._goal, self._overlay(situation))
        if self._path is not None:
            return self._following(situation, self._path)
        if self._attempts < self._settings.attempts:
            self.period = self._settings.wait_time
            return self._standing(situation, Outcome.SEARCHING, f"waiting for a way to {self._goal.name}")
        return self._standing(situation, Outcome.FAILURE, f"no way to {self._goal.name}")

    def _replan(self, situation: Situation, goal: Goal, path: Polyline) -> Plan:
        pose = situation.reading.pose
        progress, astray = path.locate(pose.position, 0.0, 1 + 2 * self._robot.max_speed)
        obstacles = self._overlay(situation)
        self._path = path.cut(progress)
        if len(obstacles) or astray > self._fitter.leeway:
            self._path = self._local_path(pose.position, goal, self._path, obstacles)
        longest_turn = math.pi / self._robot.max_turn_rate
        if self._path is not None and self._stall.stalled_for(situation.now, pose.position) < longest_turn + 2:
            return self._following(situation, self._path)
        self._path, self._attempts = None, self._settings.attempts
        return self._standing(situation, Outcome.FAILURE, f"the way to {goal.name} is blocked")

    def _local_path(self, position: Point, goal: Goal, path: Polyline, obstacles: Floats) -> Polyline | None:
        """Replan up to where the path leaves the sphere of radius R_l, or up to its first free point beyond that."""
        arc = path.leaves_ball(self._settings.local_radius)
        while arc < path.length and overlay.room_at(obstacles, *path.at(arc)) < 0.1:
            arc += 0.1
        if arc >= path.length - goal.radius:
            return self._to_goal(position, goal, obstacles)
        points = self._search(position, path.at(arc), 1.5 * self._surface.grid.cell, obstacles)
        return None if points is None else Polyline.through(np.concatenate([points, path.cut(arc).points]))

    def _to_goal(self, position: Point, goal: Goal, obstacles: Floats) -> Polyline | None:
        """Plan a path to the goal. If the node is free, end near its centre, so the robot need not brake early."""
        centre, reach = goal.target(self._margin)
        if overlay.room_at(obstacles, *goal.anchor) >= 0:
            centre, reach = goal.anchor, max(0.0, reach - math.dist(goal.anchor, centre)) / 2 + 1e-6
        points = self._search(position, centre, reach, obstacles)
        return None if points is None else goal.finish(Polyline.through(points))

    def _search(self, position: Point, target: Point, reach: float, obstacles: Floats) -> Floats | None:
        if self._is_smooth:
            line = self._finder.to_goal_region(position, target, reach, target, obstacles)
            return line and line.points
        start = nearest_drivable(self._surface, position, self._robot.radius)
        if start < 0 or overlay.room_at(obstacles, *target) < -reach:
            return None
        seed = int(self._rng.integers(2**30))
        costs, scratch = self._finder.costs, self._finder.scratch
        cells = windowed_search(self._finder.surface, costs, obstacles, scratch, start, target, reach, seed)
        return np.concatenate([[position], self._surface.xyz[cells[len(cells) > 1 :]]]) if len(cells) else None

    def _overlay(self, situation: Situation) -> Floats:
        """Return the unmapped obstacles that enter the multi-robot clearance: sensed points and future trails."""
        keep, position = self._robot.half_width + _ELBOW_ROOM, situation.reading.pose.position
        parts = [overlay.around(self._obstacles.points, keep), overlay.around(self._obstacles.teammate_points, keep)]
        if self._trails:
            parts.append(self._obstacles.last_seen(keep))
            for _, path, _ in situation.teammates:
                reach = self._settings.trail_range + path.radius
                if math.dist(path.points[0], position) <= reach + self._settings.trail_radius:
                    trail = self._future_trail(Polyline.through(np.array(path.points)))
                    if trail.locate(position, 0.0, math.inf)[1] <= reach:
                        parts.append(overlay.along(trail.points, self._keep_from(path)))
        return overlay.join(*parts)

    def _keep_from(self, path: Path) -> float:
        """Return the distance to keep from a teammate's path: this robot's bounding radius, from the trail's edge.

        A trail is as wide as the teammate's body, which is taken to have this robot's proportions.
        """
        robot = self._robot
        return max(robot.radius, robot.half_width + _ELBOW_ROOM) + path.radius * robot.half_width / robot.radius

    def _future_trail(self, path: Polyline) -> Polyline:
        return path.cut(0.0, path.leaves_ball(self._settings.trail_radius))

    def _following(self, situation: Situation, path: Polyline) -> Plan:
        points, yaw = on_the_wire(self._future_trail(path).points.tolist()), bearing(situation.reading.pose)
        message = Path(points=points, cost=round(path.length, 2), radius=self._robot.radius, yaw=yaw)
        length, reverse = path.length, self._is_smooth and self._robot.reverse
        return Plan(situation.now, self._goal, Outcome.SUCCESS, message, path, length, length, reverse=reverse)

    def _standing(self, situation: Situation, outcome: Outcome, reason: str) -> Plan:
        pose = situation.reading.pose
        message = Path(points=on_the_wire([pose.position]), cost=0, radius=self._robot.radius, yaw=bearing(pose))
        return Plan(situation.now, self._goal, outcome, message, reason=reason)
