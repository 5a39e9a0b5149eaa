import math
import subprocess
import sys
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from mapping import analyse
from patrold.site.builtin.layouts import LAYOUTS, Floor, build_map
from planners import Node, PatrolGraph
from planners.site import Site
from planners.teamplan.assignment import Member, assign
from planners.teamplan.roadmap import build_roadmap
from planners.teamplan.tour_design import design_tours
from planners.teamplan.travelling_salesman import shortest_circuit
from protocol import Visit
from tests.support.missions import BRISK, figures_of, mission
from tests.support.paths import ROOT
from tests.support.planning import Bench
from tests.support.sites import TUNING, hall


@cache
def roadmap_of(name):
    layout = LAYOUTS[name]()
    return build_roadmap(Site(analyse(layout.cloud()), layout.graph(), TUNING), TUNING)


def idleness(recorder, start, end):
    figures = recorder.visits.figures(np.array([float(start)]), np.array([float(end)]))
    return figures.average[:, 0], figures.worst[:, 0]


@pytest.mark.parametrize("robots", [1, 2, 3, 5, 12, 20])
def test_every_node_is_on_exactly_one_tour(robots):
    plan = design_tours(roadmap_of("fork"), TUNING, 0, robots)
    assert sorted(node for tour in plan.tours for node in set(tour.stops)) == list(range(12))
    assert sum(tour.robots for tour in plan.tours) == min(robots, 12)


def test_four_robots_take_a_prong_of_the_fork_each():
    roadmap = roadmap_of("fork")
    prongs = [{roadmap.names[node][0] for node in tour.stops} for tour in design_tours(roadmap, TUNING, 0, 4).tours]
    assert sorted(map(sorted, prongs)) == [["a"], ["b"], ["c"], ["d"]]


def test_another_process_derives_the_same_plan():
    code = "from tests.planners.test_team_plan import *; print(design_tours(roadmap_of('ring'), TUNING, 0, 3).digest)"
    theirs = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT, check=True)
    assert int(theirs.stdout) == design_tours(roadmap_of("ring"), TUNING, 0, 3).digest


@pytest.mark.parametrize("seed", range(5))
def test_the_circuit_is_close_to_the_best_of_all(seed):
    points = np.random.default_rng(seed).random((8, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    orders = np.array([(0, *rest) for rest in permutations(range(1, 8))])
    order = shortest_circuit(distance, 0)
    assert sorted(order) == list(range(8))
    assert distance[order, np.roll(order, 1)].sum() <= 1.05 * distance[orders, np.roll(orders, 1, 1)].sum(1).min()


def test_a_node_of_high_priority_is_visited_more_often():
    def visits(priority):
        places = [(2, 2), (7, 4), (12, 2), (12, 6), (2, 6), (7, 1), (7, 7)]
        nodes = [Node(f"n{k}", (x, y, 0), priority if k == 1 else 1) for k, (x, y) in enumerate(places)]
        site = Site(hall().terrain, PatrolGraph(nodes, []), TUNING)
        return design_tours(build_roadmap(site, TUNING), TUNING, 0, 1).tours[0].stops.count(1)

    assert visits(8) >= 3 > visits(1)


def test_robots_keep_their_order_along_a_corridor():
    plan = design_tours(roadmap_of("corridor"), TUNING, 0, 4)
    huddle = [Member(name, (x, 1.0, 0.0), None, False) for name, x in zip("cadb", (1.0, 2.4, 3.8, 5.2), strict=True)]
    chosen = assign(plan, huddle, 0.5)
    firsts = [min(plan.tours[chosen[name]].stops) for name in "cadb"]
    assert firsts == sorted(set(firsts))


def test_an_obstruction_splits_the_roadmap():
    roadmap = build_roadmap(roadmap_of("corridor").site, TUNING, ((9.4, 0.7, 0.0), (9.4, 1.3, 0.0)))
    assert roadmap.part.tolist() == [0] * 4 + [1] * 4


@pytest.mark.slow
def test_a_thousand_nodes_and_sixty_four_robots_get_a_balanced_plan():
    nodes = [Node(f"n{i}-{j}", (1 + 1.5 * i, 1 + 1.5 * j, 0)) for i in range(40) for j in range(25)]
    site = Site(analyse(build_map([Floor((0, 60.5), (0, 38))])), PatrolGraph(nodes, []), TUNING)
    plan = design_tours(build_roadmap(site, TUNING), TUNING, 0, 64)
    assert len(plan.intervals) == 1000
    assert max(plan.intervals.values()) < 1.6 * 1000 * 1.5 / 0.2 / 64


@pytest.mark.parametrize("name", ["multi-floor-ramp", "crossroads"])
@pytest.mark.slow
def test_the_default_beats_the_paper(name):
    planned, cc = (figures_of(mission(name, BRISK | {"patrol.strategy": s}, duration=200)) for s in ("planned", "cc"))
    assert planned["interferences"] == 0
    assert planned["average_idleness"] < 0.85 * cc["average_idleness"]
    assert planned["worst_idleness"] < 0.7 * cc["worst_idleness"]


@pytest.mark.slow
def test_a_bad_network_costs_little_and_none_at_all_costs_no_node():
    clean, lossy, deaf = (
        figures_of(mission("ring", BRISK, duration=200, loss=loss, delay=delay))
        for loss, delay in ((0, 0.2), (0.3, 0.5), (1, 0.2))
    )
    assert lossy["average_idleness"] < 1.15 * clean["average_idleness"]
    assert (lossy["collisions"], deaf["collisions"], deaf["unvisited"]) == (0, 0, [])


@pytest.mark.slow
def test_with_no_network_the_default_does_no_worse_than_the_papers_rule():
    planned, cc = (
        [
            figures_of(mission(site, BRISK | {"patrol.strategy": s}, duration=200, loss=1))
            for site in ("crossroads", "ring")
        ]
        for s in ("planned", "cc")
    )
    assert [(each["collisions"], each["unvisited"]) for each in planned] == [(0, [])] * 2
    assert sum(each["average_idleness"] for each in planned) < 1.1 * sum(each["average_idleness"] for each in cc)


@pytest.mark.slow
def test_a_lone_robot_does_not_take_people_for_silent_teammates():
    run, doubts = mission("ring", BRISK | {"sim.field.people": 3}, robots=1, duration=200, realism="field"), []
    run.run(each_second=lambda _: doubts.extend(r.agent.strategy._silent_team.is_about for r in run.robots.values()))
    assert len(doubts) > 190 and not any(doubts)


@pytest.mark.slow
def test_the_others_cover_for_a_dead_robot_and_make_room_when_it_returns():
    recorder = mission("two-floor-ring", BRISK, duration=400, events=[{"at": 60, "until": 250, "kill": "r2"}]).run()
    three = mission("two-floor-ring", BRISK, robots=3, duration=120).run()
    average, worst = idleness(recorder, 130, 250)
    reachable = worst < 100
    assert reachable.sum() >= 7
    assert average[reachable].mean() < 1.25 * idleness(three, 40, 120)[0].mean()
    assert idleness(recorder, 320, 400)[0].mean() < 1.1 * idleness(recorder, 30, 60)[0].mean()


@pytest.mark.slow
def test_a_team_that_is_split_keeps_every_node_visited_and_merges_again():
    recorder = mission("ring", BRISK, duration=330, events=[{"at": 60, "until": 200, "isolate": ["r1", "r2"]}]).run()
    assert recorder.collisions == 0
    assert idleness(recorder, 60, 200)[1].max() < 90
    assert idleness(recorder, 270, 330)[0].mean() < 1.15 * idleness(recorder, 30, 60)[0].mean()


def test_nodes_whose_owner_talks_but_cannot_move_are_rescued():
    run = mission("ring", BRISK, robots=2, duration=300)

    def break_the_tracks(now):
        if now == 40:
            command = run.world.command
            run.world.command = lambda robot, twist, until: robot and command(robot, twist, until)

    recorder = run.run(each_second=break_the_tracks)
    beside_it = np.linalg.norm([node.position for node in run.site.graph] - run.world.poses[0, :3], axis=1) < 3
    assert (np.array(recorder.visits.last_visit)[~beside_it] > 130).all()


def test_a_rescue_ends_as_soon_as_anybody_else_has_visited_the_node():
    run, rescues = mission("ring", BRISK, robots=2, duration=200), []

    def each_second(now):
        robot = run.robots["r2"]
        if now == 40:
            command = run.world.command
            run.world.command = lambda robot, twist, until: robot and command(robot, twist, until)
        if rescues and now == rescues[0][0] + 2:
            rescues.append((now, robot.goal))
        elif not rescues and robot.goal and math.dist(robot.goal.position, robot.reading.pose.position) > 4:
            known = robot.routine.knowledge
            if robot.agent.strategy._rescue_began is not None:
                known.idleness.merge([Visit(robot.goal.name, "r9", 1, 1, 0.0)], known.now + 0.05)
                rescues.append((now, robot.goal))

    run.run(each_second=each_second)
    (_, first), (_, then) = rescues
    assert then.name != first.name


def test_the_tour_baseline_spaces_its_robots_evenly():
    figures = figures_of(mission("two-floor-ring", BRISK | {"patrol.strategy": "tour"}, duration=300))
    lap = 27 / 0.8
    assert figures["worst_idleness"] < 1.5 * lap / 4


def test_sebs_prefers_gain_and_avoids_teammates_goals():
    from protocol import Planned

    bench = Bench("sebs")
    assert bench.agent.goal.name == "e"
    for rival in ("r3", "r4", "r5", "r6"):
        bench.hear(rival, Planned(node="e"))
    assert bench.agent.strategy.best_node(["c", "e"]) == "c"
