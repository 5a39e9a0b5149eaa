"""Path search, and replanning among teammates."""

from unittest.mock import patch

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks import Row, scenario_on, timed
from mapping.kernels import as_point
from mapping.terrain.surface import Surface, cells_within
from mapping.terrain.traversability import TRAV_MAX, TRAV_MIN, traversabilities
from patrold.sim.virtual.mission import Mission
from patrold.site.loading import load_site
from planners.navigation.plan import Plan, Situation
from planners.navigation.right_of_way import RightOfWayNavigator
from planners.search import overlay
from planners.search.astar import NO_GUIDE, exact_search
from planners.settings import PlannerSettings


def search() -> list[Row]:
    return [_search_on("campus"), _search_on("garage")]


def _search_on(name: str) -> Row:
    """Every edge of the graph. Our time includes smoothing. Our guides and the peer's matrix are built beforehand."""
    scenario = scenario_on(name)
    site = load_site(scenario, scenario.site)
    surface, finder = site.surface, site.finder()
    matrix, ours, theirs, excess = _matrix(surface, scenario.planner), list[float](), [], []
    for a, b in site.graph.edges:
        start, goal = site.anchors[a], site.goal(b)
        way = as_point(surface.xyz[start]), goal.position, goal.radius, goal.anchor, overlay.EMPTY
        if not ours:
            finder.to_goal_region(*way)
        ours.append(timed(finder.to_goal_region, *way)[0])
        seconds, costs = timed(dijkstra, matrix, True, start)
        theirs.append(seconds)
        tools, guide = (surface, finder.costs, overlay.EMPTY, finder.scratch), site.guides.get(goal.position, NO_GUIDE)
        end = exact_search(*tools, start, goal.position, goal.radius, guide)[-1]
        excess.append(finder.scratch.g[end] / costs[cells_within(surface, goal.position, goal.radius)].min() - 1)
    ratio, (preparing, guides) = sum(theirs) / sum(ours), timed(site.make_guides)
    megabytes = sum(array.nbytes for guide in guides.values() for array in guide) / 1e6
    return Row(
        f"Path between neighbours on the {name}",
        f"{1e3 * np.mean(ours):.1f} ms, {ratio:.0f} times as fast; at most {max(excess):z.1%} dearer. "
        f"Its guides take {preparing:.1f} s and {megabytes:.0f} MB",
        f"SciPy's Dijkstra: {1e3 * np.mean(theirs):.0f} ms",
        "30 times, within 2 %",
        ratio >= 30 and max(excess) <= 0.02,
    )


def _matrix(surface: Surface, settings: PlannerSettings) -> csr_array:
    a, direction = np.nonzero((surface.links >= 0) & (surface.room >= 0)[:, None] & (surface.room >= 0)[surface.links])
    b = surface.links[a, direction]
    step, rating = surface.xyz[b] - surface.xyz[a], traversabilities(surface.ground_cost, surface.room)[b]
    weight = 1 + settings.traversability_weight * (rating - TRAV_MIN) / (TRAV_MAX - TRAV_MIN)
    cost = (np.linalg.norm(step, axis=1) + settings.climb_weight * abs(step[:, 2])) * weight
    return csr_array((cost, (a.astype(np.int32), b)), shape=(len(surface.keys),) * 2)


def replan() -> list[Row]:
    """Every call of the planner in twenty minutes of four robots, new goals and giving way included."""
    plan, times = RightOfWayNavigator.plan, []

    def watched(navigator: RightOfWayNavigator, situation: Situation) -> Plan:
        seconds, made = timed(plan, navigator, situation)
        if len(situation.teammates) == 3 and situation.now > 30:
            times.append(seconds)
        return made

    scenario = scenario_on("crossroad", robots=4, duration=1200)
    with patch.object(RightOfWayNavigator, "plan", watched):
        Mission(scenario, load_site(scenario, scenario.site)).run()
    median, p99 = 1e3 * np.percentile(times, (50, 99))
    found = f"{median:.2f} ms, and {p99:.2f} ms at p99"
    return [Row("Replan among three teammates", found, "The control period: 100 ms", "2 ms at p99", p99 < 2)]
