"""Right of way. `scripts/sweep.py` runs the same trials by the hundred."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from mapping import analyse
from patrold.sim.virtual.deadlock_trials import trial
from patrold.site.builtin.generated import FAMILIES
from patrold.site.builtin.layouts import LAYOUTS
from planners import Pose, Reading
from planners.navigation.future_trails import PaperNavigator
from planners.navigation.plan import Outcome, Situation, TeammatePath
from planners.navigation.traffic.lanes import is_wide, lease_length, wide_cells
from planners.navigation.traffic.rules import Rank
from planners.search import overlay
from planners.search.path_finder import PathFinder
from planners.search.polyline import Polyline
from protocol.messages import Path
from tests.support.missions import BRISK, figures_of, mission, mission_in
from tests.support.sites import TUNING, box, hall

SETTINGS = [f"{key}={value}" for key, value in BRISK.items()]


@pytest.mark.parametrize("seed", range(4))
def test_two_robots_swap_the_ends_of_a_lane_with_one_bay(seed):
    result = trial("passing-bay", [*SETTINGS, f"sim.seed={seed}", "sim.duration=150", f"sim.loss={0.3 * (seed % 2)}"])
    assert (result.faults, result.figures["interferences"]) == ([], 0)
    assert result.longest_without_arrival < 45
    assert all(robot["waypoints_reached"] >= 5 for robot in result.figures["robots"].values())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_site_has_no_collision_no_deadlock_and_no_starved_node(family):
    result = trial(f"{family}-1", [*SETTINGS, "sim.duration=200"])
    assert (result.faults, result.figures["interferences"]) == ([], 0), result.command


def test_the_trial_notices_a_deadlock():
    assert trial("passing-bay", [*SETTINGS, "sim.duration=150", "patrol.strategy=cwmc"]).faults


def test_three_robots_on_crossing_routes_all_keep_arriving():
    figures = figures_of(mission("three-ways-routes", BRISK, duration=200))
    assert (figures["interferences"], figures["collisions"], figures["off_surface"]) == (0, 0, 0)
    assert all(robot["waypoints_reached"] >= 8 for robot in figures["robots"].values())


def test_the_papers_planner_passes_a_teammates_trail_by_the_width_of_its_body(tmp_path):
    def outcome(robot):
        site = mission_in(tmp_path, [], {"a": (1, 0.95), "b": (5, 0.95)}, robot, size=(6, 1.9)).site
        navigator = PaperNavigator(site, site.tuning, np.random.default_rng(0), trails=True)
        oncoming = TeammatePath("r2", Path(points=((4.0, 0.5, 0), (2.5, 0.5, 0)), cost=3, radius=0.47), 0.0)
        reading = Reading(Pose(1.2, 1.2, 0, 0), 0, np.empty((0, 3)), 0, 3)
        return navigator.plan(Situation(0, reading, site.goal_at((5.3, 1.3, 0)), (oncoming,))).outcome

    assert outcome({"footprint": box((-0.36, 0.36), (-0.3, 0.3))}) is Outcome.SUCCESS
    assert outcome({"radius": 0.47}) is Outcome.SEARCHING


def test_no_claim_stays_behind_when_a_robot_leaves_a_passage_and_replans():
    """Each end of a route is a new plan, made while the other robot waits for the lane."""
    run, idle_waits = mission("passing-bay", BRISK, duration=120), []

    def check(now):
        for name, other in (("r1", "r2"), ("r2", "r1")) if now > 2 else ():
            (heard,) = run.robots[other].team
            truth = run.world.poses[run.names.index(name), :3]
            assert math.dist(heard.position, truth) < 1.0
            assert heard.path.way.lease <= Polyline.through(np.array(heard.path.points)).length + 0.3
        idle_waits.append(all(robot.reason.startswith("waiting for r") for robot in run.robots.values()))

    run.run(each_second=check)
    assert "11" not in "".join(str(int(both)) for both in idle_waits)


def test_a_lease_expires_with_its_holder():
    events = [{"at": 20, "kill": "r1"}]
    run = mission("ring", BRISK, robots=2, duration=120, routes=[["sw", "ne"], ["nw", "se"]], events=events)
    assert figures_of(run)["robots"]["r2"]["waypoints_reached"] >= 5


@pytest.mark.slow
def test_a_sealed_node_raises_one_alert_and_is_visited_when_it_reopens():
    door = {"at": 30, "until": 630, "obstacle": [-0.5, 3.6, 0], "radius": 0.9}
    with capture_logs() as logs:
        recorder = mission("ring", BRISK, robots=2, duration=900, events=[door]).run()
    names = list(recorder.site.graph.nodes)
    worst = dict(zip(names, recorder.visits.figures(np.array([100.0]), np.array([630.0])).worst[:, 0], strict=True))
    assert worst.pop("west-tail") > 500
    assert max(worst.values()) < 60
    assert recorder.visits.last_visit[names.index("west-tail")] > 630
    said = [(entry["robot"], entry["event"]) for entry in logs if "west-tail" in entry.get("alert", "")]
    assert said and len(said) == len(set(said)), "no robot may raise it twice"
    assert said[-1][1] == "alert cleared"


def test_a_robot_that_cannot_get_on_says_why():
    wall = {"at": 0, "obstacle": [6, 0.8, 0], "radius": 0.8}
    with capture_logs() as logs:
        mission("passing-bay", BRISK, robots=1, routes=[["east", "west"]], duration=60, events=[wall]).run()
    assert any(entry.get("alert") == "no progress" and "no way to" in entry["cause"] for entry in logs)


@pytest.mark.parametrize("reverse", [True, False])
def test_reversing_can_be_switched_off(reverse):
    run, speeds = mission("corridor", BRISK | {"robot.reverse": reverse}, robots=2, duration=40), []
    run.run(each_second=lambda _: speeds.extend(run.world.velocities[:, 0]))
    assert (min(speeds) < 0) == reverse


def test_a_lease_covers_a_whole_lane_and_no_more_of_open_floor():
    terrain = analyse(LAYOUTS["multi-floor-ramp"]().cloud())
    wide = wide_cells(terrain, 1.39)
    assert [is_wide(terrain.surface, wide, *at) for at in ((2.0, 2.0, 0.0), (6.5, 1.0, 0.65))] == [True, False]
    line = Polyline.through(np.array([(1, 3, 0), (4, 1, 0), (9, 1, 1.3), (11, 1, 1.3), (11, 4, 1.3)]))
    assert lease_length(terrain.surface, wide, *line, 1.0, 1.39) == 1
    assert line.arcs[2] < lease_length(terrain.surface, wide, *line, 5.0, 1.39) < line.length


ranks = st.builds(Rank, st.integers(0, 2), st.sampled_from("ab"), st.integers(-2, 0), st.sampled_from("abc"))


@given(ranks, ranks)
def test_a_borrowed_rank_goes_before_its_lender_and_after_all_that_is_older(lender, other):
    borrowed = lender.handed_to("z")
    assert borrowed < lender
    assert other.ticket >= lender.ticket or other < borrowed


@given(st.tuples(*[st.floats(1, 7)] * 6))
def test_first_entry_agrees_with_dense_sampling(numbers):
    a, b, body = (np.array([*numbers[k : k + 2], 0.0]) for k in (0, 2, 4))
    line = Polyline.through(np.array([a, b]))
    arcs = np.linspace(0, line.length, 2000)
    gaps = np.linalg.norm(np.array([line.at(arc) for arc in arcs]) - body, axis=1)
    entry, _ = overlay.first_entry(overlay.around(body[None], 1.0), *line, math.inf)
    assert gaps[arcs <= entry].min() > min(1.0, gaps[0] - 0.02) - 0.01
    assert entry == math.inf or gaps[arcs <= entry + 0.05].min() < 1.01


def test_a_path_across_open_floor_is_straight_and_touches_the_rim_nearest_the_way_on():
    finder = PathFinder(hall().surface, TUNING.planner)
    path = finder.to_goal_region((2.05, 2.05, 0.0), (7.0, 4.0, 0.0), 0.46, (12.0, 2.0, 0.0), overlay.EMPTY)
    assert len(path.points) == 2
    assert path.points[-1, :2] == pytest.approx((7.0, 3.55), abs=0.16)


@pytest.mark.parametrize("strategy", ["planned", "cc"])
def test_a_robot_that_finds_itself_elsewhere_plans_anew_and_does_not_head_for_its_old_path(strategy):
    run = mission("fork", BRISK | {"patrol.strategy": strategy}, robots=1, duration=60, routes=[["a3", "a1"]])

    def carry_it_off(now):
        if now == 25:
            run.world.poses[0, :2] = 1.0, 3.1
        assert "obstacle" not in run.robots["r1"].reason

    assert figures_of(run, carry_it_off)["off_surface"] == 0
    assert run.world.poses[0, 1] < 2


def test_a_robot_that_shuttles_in_a_dead_end_does_not_keep_another_out_for_ever(tmp_path):
    walls = [((0, 0), (5, 2.2)), ((0, 3.8), (5, 6))]
    nodes = {"far": (0.8, 3), "middle": (2.6, 3), "mouth": (4.2, 3), "hall": (7, 3), "corner": (7, 1)}
    routes = [["mouth", "middle"], ["far", "corner"]]
    run = mission_in(tmp_path, walls, nodes, {}, robots=2, routes=routes, starts=["middle", "corner"], duration=240)
    figures = figures_of(run)
    assert figures["robots"]["r2"]["waypoints_reached"] >= 4 and figures["collisions"] == 0
