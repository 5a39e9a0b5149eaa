"""The local planner, which fits the next few metres of a path to the walls and obstacles that the scan shows.

The path is first bent away from sensed obstacles. Where a robot with a footprint then has no room to turn, a hybrid A*
manoeuvre replaces that stretch. Neither step changes the route, which the navigator alone chooses.
"""

import math
from dataclasses import replace

import numpy as np

from mapping.footprint import footprint_of
from mapping.kernels import Floats, Mask, Point, as_point, kernel
from mapping.terrain.edges import SAME_FLOOR, edges_around, edges_of
from mapping.terrain.surface import Surface
from planners.motion.local_map import ALWAYS_REMEMBERED
from planners.motion.path_tracking import ASTRAY
from planners.motion.reading import Pose, in_map, unmapped
from planners.navigation.local.elastic_band import COMFORT, bend, clearance, clearances, samples_along
from planners.navigation.local.manoeuvre import SPEED, Manoeuvre
from planners.navigation.plan import Plan, Situation
from planners.search import overlay
from planners.search.hybrid_astar import SearchProblem, has_seen_turn, hybrid_search, least_gap
from planners.search.polyline import Polyline
from planners.site import Site

_SAME_WALL = 0.2
"""A sensed point this near a mapped edge replaces that edge, m. Other mapped edges are kept, as they may be glass."""
_SURPRISE = 0.02
"""A path is bent where the scan shows this much less clearance than the map, m."""
_LEAST_ROOM = 0.1
_SMOOTHING = 0.06
_TURNING_GAP = 0.07
"""With this much clearance beyond its corners, a robot can be driven as if it were round, m."""
_MANOEUVRE_AHEAD, _LONGEST_MANOEUVRE = 1.0, 3.2
_STILL_GOOD = 0.025
_WIDE_BERTH = 0.8
_NO_ROOM = "there is no room to manoeuvre"
_NO_ROOM_SEEN = f"{_NO_ROOM} within what the sensor has seen; clear the way ahead, or turn the robot to face open floor"
_NOBODY_ABOUT = 10.0
_RETRY_PERIOD = 1.0
"""The wait before a failed manoeuvre search is repeated, s. A search that fails is exhaustive, and so slow."""
_IMPASSE_TIME, _IMPASSE_TOLL, _MOST_IMPASSES = 600.0, 50.0, 16


class PathFitter:
    def __init__(self, site: Site, *, minds_teammates: bool = False) -> None:
        """With `minds_teammates`, manoeuvres keep the safety distance where they can, unlike in the paper's planner."""
        self._minds_teammates = minds_teammates
        self.is_busy = False
        """Whether a manoeuvre is under way or coming up, in which case `fit` should be called more often."""
        self._impasse: Point | None = None
        """The point on the last path where no manoeuvre got the footprint through, if any."""
        self._avoided: list[tuple[Point, float]] = []
        self._robot, self._footprint = site.tuning.robot, footprint_of(site.tuning.robot)
        self._surface, self._ground, self._edges = site.surface, site.ground.surface, edges_of(site.ground)
        self._least_room = -_SAME_WALL if site.surface is site.ground.surface else -site.surface.grid.cell
        """The least map clearance that a fitted path may have, m.

        The scan may overrule walls but not keep-out zones.
        """
        self._ahead = 1.2 + 1.5 * self._robot.max_speed if self._footprint.is_round else _LONGEST_MANOEUVRE
        self._manoeuvre: Manoeuvre | None = None
        self._people_at = self._next_search = -math.inf

    @property
    def leeway(self) -> float:
        """How far the robot may be from its route before it needs a new one, m."""
        return _WIDE_BERTH if self._manoeuvre else ASTRAY

    def note_impasse(self, now: float) -> None:
        """Call this when the robot backs off. If no manoeuvre was found, routes will avoid the place for a while."""
        self._manoeuvre = None
        if self._impasse and now - self._people_at > _NOBODY_ABOUT:
            self._avoided = [*self._avoided[1 - _MOST_IMPASSES :], (self._impasse, now + _IMPASSE_TIME)]

    def impasses(self) -> Floats:
        """Return the places to avoid as an overlay. They are costly, not forbidden, as there may be no other way."""
        if not self._avoided:
            return overlay.EMPTY
        return overlay.around(np.array([place for place, _ in self._avoided]), self._robot.radius, _IMPASSE_TOLL)

    def fit(
        self,
        plan: Plan,
        situation: Situation,
        standing: Floats,
        open_length: float = math.inf,
        *,
        among_people: bool = False,
    ) -> Plan:
        """Return the plan with its path fitted to the scan.

        `standing` holds the stationary unmapped points. The path is known to be blocked beyond `open_length` metres.
        """
        self.is_busy, self._impasse = False, None
        self._avoided = [(place, until) for place, until in self._avoided if until > situation.now]
        self._people_at = situation.now if among_people else self._people_at
        if plan.path is None or (length := min(plan.path.length, self._ahead, open_length)) < 0.02:
            self._manoeuvre = None
            return plan
        reading, footprint = situation.reading, self._footprint
        samples, pose = samples_along(*plan.path, length), Pose(*map(float, reading.pose))
        scan = np.concatenate([reading.scan, hidden := situation.view.hidden])
        if not footprint.is_round:  # the proximity stop will not turn through these, even if they were on a passer-by
            behind = hidden[np.hypot(hidden[:, 0], hidden[:, 1]) < footprint.radius + ALWAYS_REMEMBERED]
            standing = np.concatenate([standing, in_map(behind, pose)])
        reach = footprint.radius + (COMFORT if footprint.is_round else _WIDE_BERTH + COMFORT)
        sensed = _lasting(
            self._ground, scan, pose, self._robot.map_tolerance + reading.map_error, standing, samples, reach
        )
        if footprint.is_round and not len(sensed):
            return plan
        mapped = _beside(edges_around(self._edges, pose.position, length + reach), samples, reach + _SAME_WALL)
        obstacles = np.concatenate([sensed, _unconfirmed(mapped, sensed)])
        expected = np.minimum(clearances(mapped, samples), self._surface.radius + COMFORT)
        if reading.map_error:  # extra clearance is needed only if the pose or the scan is inexact
            expected = np.maximum(expected, self._surface.radius + _LEAST_ROOM)
        if (clearances(sensed, samples) < expected - _SURPRISE).any():
            samples = bend(self._surface, samples, obstacles, self._least_room)
            plan = replace(plan, path=Polyline.through(np.concatenate([samples, plan.path.cut(length).points[1:]])))
        if footprint.is_round:
            return plan
        return self._with_manoeuvre(plan, situation, samples, obstacles)

    def _with_manoeuvre(self, plan: Plan, situation: Situation, samples: Floats, obstacles: Floats) -> Plan:
        pose, before = Pose(*map(float, situation.reading.pose)), self._manoeuvre
        is_tight = clearances(obstacles, samples) < self._footprint.radius + _TURNING_GAP
        spacing = math.dist(samples[0], samples[1]) + 1e-9
        gear = before.gear if before else 1
        goes_on = before and before.advance(pose) and (before.gear >= 0 or self._may_reverse(situation))
        if not (before and goes_on and self._still_serves(before, samples, obstacles)):
            self._manoeuvre = None
            is_tight[0] |= not self._may_turn_to(situation, samples)
            if not is_tight[: 1 + round(_MANOEUVRE_AHEAD / spacing)].any():
                return self._slowed(plan, spacing * int(is_tight.argmax())) if is_tight.any() else plan
            if situation.now >= self._next_search:
                self._manoeuvre = self._search(plan, situation, samples, is_tight, obstacles, gear)
                self._next_search = situation.now + _RETRY_PERIOD * (self._manoeuvre is None)
        self.is_busy = True
        if self._manoeuvre is None:
            self._impasse = as_point(samples[clearances(obstacles, samples[1:]).argmin() + 1])
            return replace(plan, path=None, reason=_NO_ROOM if situation.view.sees_all_round else _NO_ROOM_SEEN)
        return self._manoeuvre.carry_out(plan, pose, least_gap(self._footprint, obstacles, self._manoeuvre.poses[:8]))

    def _slowed(self, plan: Plan, distance: float) -> Plan:
        """Limit the speed before a tight place, so that the manoeuvre there can begin with any kind of leg."""
        self.is_busy = True
        return replace(plan, speed_limit=min(plan.speed_limit, SPEED + max(0.0, distance - _MANOEUVRE_AHEAD + 0.2)))

    def _may_turn_to(self, situation: Situation, samples: Floats) -> bool:
        pose, (x, y, _) = Pose(*map(float, situation.reading.pose)), samples[min(3, len(samples) - 1)]
        angle = math.remainder(math.atan2(y - pose.y, x - pose.x) - pose.yaw, math.tau)
        is_slight = abs(angle) < 0.3 or situation.view.sees_all_round
        return is_slight or has_seen_turn(self._footprint, situation.view, pose, angle)

    def _still_serves(self, manoeuvre: Manoeuvre, samples: Floats, obstacles: Floats) -> bool:
        """Whether a manoeuvre is still usable.

        It must end on the path, clear the obstacles now sensed, and not be about to end within the tight place.
        """
        end = as_point(manoeuvre.poses[-1])
        ends_the_path = math.dist(end, samples[-1]) < 0.15
        return (
            clearances(samples, manoeuvre.poses[-1:, :3].copy())[0] < 0.25
            and (manoeuvre.ends_in_the_open or ends_the_path or manoeuvre.length > _MANOEUVRE_AHEAD)
            and least_gap(self._footprint, obstacles, manoeuvre.poses[2:]) > _STILL_GOOD
        )

    def _search(
        self, plan: Plan, situation: Situation, samples: Floats, is_tight: Mask, obstacles: Floats, gear: int
    ) -> Manoeuvre | None:
        """Search for a manoeuvre to just beyond the first tight place, or to the last sample if it stays tight."""
        assert plan.path is not None
        first, last = int(is_tight.argmax()), len(samples) - 1
        open_from = next((k for k in range(first, last - 3) if not is_tight[k : k + 5].any()), None)
        end = last if open_from is None else open_from + 4
        is_goal = math.dist(samples[end], plan.path.points[-1]) < 0.01
        pose = Pose(*map(float, situation.reading.pose))
        task = SearchProblem(pose, samples[: end + 1], 0.045 if is_goal else 0.1, False, gear, self._least_room)
        poses = self._poses_for(task, situation, obstacles)
        if not len(poses):
            return None
        if self._minds_teammates:
            # The traffic rules have checked only the path. The proximity stop would halt a swing towards a teammate.
            theirs = np.array([mate.path.points[0] for mate in situation.teammates])
            keep_off = overlay.around(theirs, self._robot.safety_distance)
            if _enters(keep_off, poses[:, :3]) and not _enters(keep_off, task.guide):
                apart = self._poses_for(task._replace(keep_off=keep_off), situation, obstacles)
                poses = apart if len(apart) else poses
        return Manoeuvre(poses, ends_in_the_open=open_from is not None)

    def _poses_for(self, task: SearchProblem, situation: Situation, obstacles: Floats) -> Floats:
        tries = [False, True] if self._may_reverse(situation) else [False]
        for may_reverse in tries[-1:] if situation.reading.sees_behind else tries:
            poses = hybrid_search(
                self._surface, self._footprint, obstacles, situation.view, task._replace(may_reverse=may_reverse)
            )
            if len(poses):
                break
        return poses

    def _may_reverse(self, situation: Situation) -> bool:
        """Whether a manoeuvre may include reversing.

        A robot that cannot see behind relies on its local map, so it may reverse only if nobody has been around who
        could have stepped behind it. Even then, `_poses_for` tries forwards first.
        """
        return self._robot.reverse and (
            situation.reading.sees_behind or situation.now - self._people_at > _NOBODY_ABOUT
        )


def _enters(zones: Floats, points: Floats) -> bool:
    return overlay.first_entry(zones, *Polyline.through(points), math.inf)[1] >= 0


@kernel
def _lasting(
    ground: Surface, scan: Floats, pose: Pose, tolerance: float, standing: Floats, samples: Floats, reach: float
) -> Floats:
    """Return the scan points near the path that are walls or stationary obstacles, averaged locally to reduce noise."""
    points = _beside(in_map(scan, pose), samples, reach)
    fresh, merged, count, members = unmapped(ground, points, tolerance), np.empty((len(points), 3)), 0, 0
    first_x = first_y = math.inf
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        if fresh[i] and clearance(standing, x, y, z) > 0.15:
            continue
        if math.hypot(x - first_x, y - first_y) > _SMOOTHING:
            merged[count, 0], merged[count, 1], merged[count, 2] = x, y, z
            count, members, first_x, first_y = count + 1, 1, x, y
        else:
            members += 1
            merged[count - 1, 0] += (x - merged[count - 1, 0]) / members
            merged[count - 1, 1] += (y - merged[count - 1, 1]) / members
    return merged[:count]


@kernel
def _beside(points: Floats, samples: Floats, reach: float) -> Floats:
    kept, count = np.empty((len(points), 3)), 0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(len(samples)):
            if (samples[k, 0] - x) ** 2 + (samples[k, 1] - y) ** 2 < reach**2 and abs(samples[k, 2] - z) < SAME_FLOOR:
                kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
                count += 1
                break
    return kept[:count]


@kernel
def _unconfirmed(mapped: Floats, sensed: Floats) -> Floats:
    return mapped[clearances(sensed, mapped) > _SAME_WALL]
