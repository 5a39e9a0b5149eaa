from functools import cache

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from mapping import analyse
from mapping.kernels import as_point
from mapping.terrain.surface import nearest_drivable
from mapping.terrain.traversability import TRAV_MAX, traversability
from patrold.site.builtin.layouts import LAYOUTS, Floor, build_map
from planners import Node, PatrolGraph, Pose, Reading
from planners.navigation.future_trails import PaperNavigator
from planners.navigation.plan import Outcome, Situation, TeammatePath
from planners.search import overlay
from planners.search.astar import NO_GUIDE, exact_search
from planners.search.cost import make_costs, make_scratch
from planners.search.polyline import Polyline
from planners.search.randomized_astar import randomized_search, windowed_search
from planners.site import Site
from protocol import Path
from tests.support.sites import TUNING, hall

pytestmark = pytest.mark.quick


@cache
def surface_of(name):
    return analyse(LAYOUTS[name]().cloud()).surface


def tools(surface, obstacles=overlay.EMPTY, task=None):
    return surface, make_costs(surface, TUNING.planner, task), obstacles, make_scratch(surface)


def scipy_costs(surface, start):
    """The mixed cost function, written out again."""
    a, direction = np.nonzero(surface.links >= 0)
    b = surface.links[a, direction]
    a, b = a[surface.room[b] >= 0], b[surface.room[b] >= 0]
    trav = np.array([traversability(*pair) for pair in zip(surface.ground_cost, surface.room, strict=True)])
    step = surface.xyz[b] - surface.xyz[a]
    cost = (np.linalg.norm(step, axis=1) + 0.5 * abs(step[:, 2])) * (1 + 5 * (trav[b] - 1) / (TRAV_MAX - 1))
    return dijkstra(coo_array((cost, (a, b)), shape=(len(trav),) * 2), indices=start)


@pytest.mark.parametrize("name", ["multi-floor-ramp", "fork"])
def test_the_exact_search_finds_scipys_optimum_and_the_randomized_one_comes_close(name):
    surface, rng = surface_of(name), np.random.default_rng(0)
    start, *goals = rng.choice(np.flatnonzero(surface.room > 0.1), 12).tolist()
    optimum, kit = scipy_costs(surface, start), tools(surface)
    for goal in goals:
        at = as_point(surface.xyz[goal])
        assert exact_search(*kit, start, at, 1e-6, NO_GUIDE)[-1] == goal
        assert kit[3].g[goal] == pytest.approx(optimum[goal], rel=1e-4)
        cells = windowed_search(*kit, start, at, 0.15, goal)
        line = Polyline.through(surface.xyz[cells])
        assert kit[3].g[cells[-1]] <= 1.3 * optimum[goal] + 0.2
        assert all(nearest_drivable(surface, line.at(arc), 0.1) >= 0 for arc in np.arange(0, line.length, 0.05))


def test_a_guide_shortens_the_search_round_a_long_wall_and_keeps_its_cost_also_among_obstacles():
    cloud = build_map([Floor((0, 11.8), (0, 20)), Floor((12.2, 24), (0, 20)), Floor((0, 24), (17, 20))])
    nodes = [Node("west", (9.0, 2.0, 0.0)), Node("east", (15.0, 2.0, 0.0)), Node("near", (15.0, 4.0, 0.0))]
    site = Site(analyse(cloud), PatrolGraph(nodes, [("west", "east"), ("east", "near")]), TUNING)
    assert set(site.guides) == {nodes[0].position, nodes[1].position}
    surface, goal, rng = site.surface, site.goal("east"), np.random.default_rng(0)

    def search(start, obstacles, guide):
        kit = tools(surface, obstacles)
        cells = exact_search(*kit, start, goal.position, goal.radius, guide)
        return kit[3].g[cells[-1]], np.count_nonzero(kit[3].stamp)

    guide = site.guides[goal.position]
    (whole, plain), (_, guided) = (search(site.anchors["west"], overlay.EMPTY, each) for each in (NO_GUIDE, guide))
    assert guided < plain / 5
    for start in rng.choice(np.flatnonzero(surface.room > 0), 30).tolist():
        obstacles = overlay.around(np.column_stack([rng.uniform((0, 6), (24, 14), (4, 2)), np.zeros(4)]), 1.0)
        best, found = (search(start, obstacles, each)[0] for each in (NO_GUIDE, guide))
        assert best - 1e-3 <= found <= best + 0.01 * whole


def test_the_window_grows_until_it_holds_a_way():
    surface = surface_of("fork")
    start, goal = nearest_drivable(surface, (1.0, 0.9, 0.0), 1.0), (1.0, 3.1, 0.0)
    cells, clipped = randomized_search(*tools(surface), start, goal, 0.2, 1.0, 1)
    assert (len(cells), clipped) == (0, True)
    assert surface.xyz[windowed_search(*tools(surface), start, goal, 0.2, 1), 0].max() > 5


def test_a_task_cost_steers_the_path():
    surface = hall().surface
    no_signal = np.where((abs(surface.xyz[:, 0] - 7) < 1) & (surface.xyz[:, 1] < 6), 20.0, 1.0)
    cells = exact_search(*tools(surface, task=no_signal), hall().anchors["a"], (13.0, 4.0, 0.0), 0.1, NO_GUIDE)
    assert no_signal[cells].max() == 1
    with pytest.raises(ValueError, match="at least 1"):
        tools(surface, task=no_signal / 2)


def test_a_robot_inside_a_forbidden_zone_may_leave_it_but_not_cross_it():
    surface, centre = hall().surface, np.array([[3.5, 4, 0]])
    cells = exact_search(
        *tools(surface, overlay.around(centre, 1.0)), hall().anchors["b"], (7.0, 4.0, 0.0), 0.1, NO_GUIDE
    )
    distances = np.linalg.norm(surface.xyz[cells] - centre, axis=1)
    assert len(cells) > 1
    assert distances.min() == distances[0]


def plan_from_a(navigator, goal, now=0.0, teammates=(), scan=()):
    reading = Reading(Pose(1, 4, 0, 0), now, np.array(scan, float).reshape(-1, 3), now, 3.0)
    return navigator.plan(Situation(now, reading, goal, tuple(teammates)))


def paper_navigator(trails=True):
    return PaperNavigator(hall(), TUNING, np.random.default_rng(0), trails=trails)


def mate(*points):
    return TeammatePath("r9", Path(points=points, cost=1, radius=0.47), 0.0)


@pytest.mark.parametrize(
    ("teammate", "trails", "detour"),
    [
        (mate((2.5, 5.4, 0), (2.5, 1, 0)), True, True),
        (mate((2.5, 5.4, 0), (2.5, 1, 0)), False, False),
        (mate((2.5, 7.4, 0), (2.5, 1, 0)), True, False),
        (mate((5, 5.4, 0), (5, 1, 0)), True, False),
    ],
    ids=["crossing", "without trails", "crossing beyond R_c", "trail beyond R_t"],
)
def test_a_future_trail_bends_the_path_only_within_its_radii(teammate, trails, detour):
    room = hall().surface.room.copy()
    plan = plan_from_a(paper_navigator(trails), hall().goal("d"), teammates=[teammate])
    assert (abs(plan.path.points[:, 1] - 4).max() > 0.8) == detour
    np.testing.assert_array_equal(hall().surface.room, room)


def test_a_blocked_goal_is_tried_five_times_and_used_if_it_clears():
    navigator, goal, blocker = paper_navigator(), hall().goal("b"), [mate((2.9, 4, 0))]
    outcomes = [plan_from_a(navigator, goal, k / 2, blocker).outcome for k in range(5)]
    assert outcomes == [Outcome.SEARCHING] * 4 + [Outcome.FAILURE]
    goal = hall().goal("b")
    assert plan_from_a(navigator, goal, 3, blocker).outcome is Outcome.SEARCHING
    assert plan_from_a(navigator, goal, 3.5, [mate((2.9, 7, 0))]).outcome is Outcome.SUCCESS


@pytest.mark.parametrize(("x", "detour"), [(6, True), (3, False)], ids=["out of sight", "seen to be gone"])
def test_an_expired_teammate_is_a_body_until_the_sensor_says_otherwise(x, detour):
    navigator = paper_navigator()
    plan_from_a(navigator, None, 0, [mate((x, 4, 0))])
    plan = plan_from_a(navigator, hall().goal("f"), 11)
    assert (plan.path.locate((x, 4.0, 0.0), 0.0, 99.0)[1] > 0.94) == detour
