"""The daemon's warm-up: it runs the planners on made-up readings before the robot moves.

That compiles or loads every Numba kernel, which would otherwise stall the control loop at its first use.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from mapping import analyse
from mapping.drop_offs.mapped_slopes import at_mapped_slopes
from mapping.footprint import footprint_of
from mapping.kernels import Floats
from mapping.settings import TerrainSettings
from mapping.terrain.edges import edges_of
from mapping.terrain.surface import cell_at
from patrold.site.builtin.layouts import Floor, build_map
from planners import Knowledge, Node, PatrolGraph, Pose, Reading
from planners.idleness import SharedIdleness
from planners.motion.blind_sectors import blind_sectors
from planners.motion.controller import Controller
from planners.motion.local_map import ALL_ROUND
from planners.motion.pose_filter import PoseFilter
from planners.motion.reading import in_map
from planners.navigation.local.elastic_band import bend, samples_along
from planners.navigation.local.people_avoidance import PeopleAvoidance
from planners.navigation.plan import Navigator, Situation, TeammatePath
from planners.navigation.traffic.lanes import is_wide, short_of_a_doorway
from planners.search import overlay
from planners.search.hybrid_astar import SearchProblem, has_seen_turn, hybrid_search, least_gap
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from planners.settings import Tuning
from planners.site import Site
from planners.strategies import find_strategy
from planners.strategies.guard import GuardPatrol
from planners.strategies.planned import PlannedPatrol
from planners.team_model import TeamModel
from planners.teamplan.current_plan import ability_on, plan_among
from planners.teamplan.roadmap import build_roadmap
from planners.teamplan.tour_design import design_tours
from planners.teamplan.work_sharing import Worker
from protocol.messages import Path, Way

_TUNING = Tuning()
"""Default settings are enough, because kernels are compiled for the types of their arguments and not for the values."""
_NO_SCAN = np.empty((0, 3))
_OBSTRUCTIONS = ((7.9, 0.1, 0.0),)
_AS_MAPPED = TerrainSettings(drop_ghosts=False, bridge_holes=False, flatten_floor=False)


def warm_up(
    strategy: str, *, style: str = "", footprint: bool = False, advance: Callable[[float], None] = lambda _: None
) -> None:
    """Call every kernel that the strategy needs, in one style or in both. `advance` is told what share is done."""
    scenes = make_scenes(strategy, style=style, footprint=footprint)
    for done, scene in enumerate(scenes, 1):
        scene()
        advance(done / len(scenes))


def make_scenes(strategy: str, *, style: str, footprint: bool) -> list[Callable[[], object]]:
    """Return short scenes that between them call those kernels. They may run in any order."""
    corridor = build_map([Floor((0, 8), (0, 1.6))])
    nodes = [Node(name, (1.0 + 2 * k, 0.8, 0.0)) for k, name in enumerate("abcd")]
    site = Site(analyse(corridor, settings=_AS_MAPPED), PatrolGraph(nodes, pairwise("abcd")), _TUNING)
    found = find_strategy(strategy)
    is_needed = {
        _warm_up_guard: found is PlannedPatrol and style != "efficient",
        _warm_up_tours: issubclass(found, PlannedPatrol) and not (found is PlannedPatrol and style == "guard"),
        _warm_up_manoeuvres: footprint,
    }
    scenes = [*filter(is_needed.get, is_needed), _warm_up_people, _warm_up_searches]
    on_the_site = [partial(scene, site) for scene in scenes]
    return [partial(analyse, corridor), *on_the_site, partial(_warm_up_encounters, site, strategy)]


def _warm_up_searches(site: Site) -> None:
    """Call these kernels directly, since only some encounters would reach them."""
    a, b, c = (site.graph.nodes[name].position for name in "abc")
    line = Polyline.through(site.surface.xyz[:2])
    overlay.first_exit(overlay.EMPTY, *line)
    is_wide(site.surface, site.surface.room >= 0, *line.at(0.0))
    cell_at(site.surface, *line.at(0.0), 0.5)
    in_map(_NO_SCAN, Pose(*line.at(0.0), 0.0))
    blind_sectors(np.zeros(1), np.zeros(1, np.bool_))
    finder = PathFinder(site.surface, _TUNING.planner)  # docks and zones use it under every strategy
    finder.to_goal_region(a, b, 0.5, c, overlay.EMPTY)
    finder.drape(line.points.copy(), overlay.EMPTY)
    finder.to_bay(a, overlay.along(line.points, 0.5), overlay.EMPTY)


def _warm_up_encounters(site: Site, strategy: str) -> None:
    """The robot meets a teammate in a corridor, loses contact with it, and finds it blocking the way."""
    navigator = find_strategy(strategy).navigator("r", site, _TUNING, np.random.default_rng(0))
    way = Way(ticket=0, root="a", depth=0, lease=3, clear=0, waited=0)
    oncoming = TeammatePath("a", Path(points=((4.6, 0.8, 0), (1, 0.8, 0)), cost=3, radius=0.47, way=way), 0.0)
    walls = np.array([(x, y, 0.0) for x in np.linspace(-2.5, 2.5, 40) for y in (-0.8, 0.8)])
    with_a_robot = np.vstack([walls, [(0.85 + y * y, y, 0.0) for y in np.linspace(-0.4, 0.4, 9)]])
    for start, (teammates, scan) in enumerate([((), walls), ((oncoming,), with_a_robot), ((), with_a_robot)]):
        _plan_and_steer(site, navigator, 20.0 * start, teammates, scan)


def _warm_up_tours(site: Site) -> None:
    roadmap, me = build_roadmap(site, _TUNING, _OBSTRUCTIONS), ability_on(site, site.anchors)
    design_tours(roadmap, _TUNING, 0, 2)
    plan_among(roadmap, 0, Worker(me, 0), [Worker(me.model_copy(update={"kind": 0}), 1)], ring_only=False)


def _warm_up_guard(site: Site) -> None:
    idleness, rng = SharedIdleness(site.graph, 0.0), np.random.default_rng(0)
    known = Knowledge("r", site, _TUNING, rng, site.graph, idleness, TeamModel(10), 1.0, node="a", visiting=["a"])
    known.obstructions = _OBSTRUCTIONS
    guard = GuardPatrol(known)
    if job := guard.slow_work():
        job()
    guard.next_goal(None)


def _plan_and_steer(
    site: Site, navigator: Navigator, start: float, teammates: Sequence[TeammatePath], scan: Floats
) -> None:
    """Plan and control for twelve steps.

    From the second step on, the reading has a limited field of view and a slightly wrong pose, as on a real robot.
    """
    robot = site.tuning.robot
    controller, goal = Controller(site.surface, robot), site.goal("d")
    pose_filter = PoseFilter(edges_of(site.ground), robot)
    for step in range(12):
        now = start + step
        reading = pose_filter.place(Reading(Pose(3.3, 0.8, 0.0, 0.0), now, scan, now, 3.0))
        if step:
            reading = replace(reading, pose=reading.pose._replace(y=0.6), field_of_view=4.7, map_error=0.3)
        situation = Situation(now, reading, goal, tuple(teammates), controller.local_map.view)
        controller.step(now, reading, navigator.plan(situation))


def _warm_up_people(site: Site) -> None:
    surface, (x, y, z), goal = site.surface, site.goal("b").anchor, site.goal("c")
    route, reading = (
        Polyline.through(np.array([(x, y, z), goal.anchor])),
        Reading(Pose(x, y, z, 0.0), 0, _NO_SCAN, 0, 3),
    )
    avoidance = PeopleAvoidance(PathFinder(surface, _TUNING.planner), _TUNING.robot)
    avoidance.steer(route, goal, reading, np.ones((1, 6)), lambda _: overlay.EMPTY, may_wait=False)
    short_of_a_doorway(surface, *route, 1.0, 0.5)
    bend(surface, samples_along(*route, 1.0), _NO_SCAN, 0.0)
    at_mapped_slopes(surface, np.zeros(3), _NO_SCAN)


def _warm_up_manoeuvres(site: Site) -> None:
    footprint, start = footprint_of(_TUNING.robot), Pose(*site.goal("b").anchor, 0.0)
    guide = np.array([start.position, site.goal("c").anchor])
    poses = hybrid_search(site.surface, footprint, _NO_SCAN, ALL_ROUND, SearchProblem(start, guide, 0.5, False, 1, 0.0))
    least_gap(footprint, _NO_SCAN, poses)
    has_seen_turn(footprint, ALL_ROUND, start, 0.0)
