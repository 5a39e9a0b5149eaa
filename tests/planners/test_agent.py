import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapping import InputError
from planners import Node, PatrolGraph, Strategy
from planners.idleness import SharedIdleness
from planners.navigation.plan import Outcome
from planners.strategies import find_strategy
from planners.team_model import TeamModel
from protocol import Aborted, Idleness, Path, Planned, Reached, Selected, Visit, Visited
from tests.support.missions import figures_of, mission
from tests.support.planning import Bench
from tests.support.sites import hall

pytestmark = pytest.mark.quick


def test_the_agent_selects_the_idlest_neighbour_reaches_it_and_plans_on():
    bench = Bench()
    assert bench.agent.goal.name == "e"
    assert bench.step(7.2, Outcome.SUCCESS, cost=1.9) == [Selected(node="e", cost=1.9)]
    assert bench.known.graph.cost("d", "e") == 1.9 != hall().graph.cost("d", "e")
    assert bench.step(8.6) == [Reached(node="e", visit=2), Planned(node="f")]


def test_a_node_passed_on_the_way_is_announced():
    assert Bench().step(11) == [Visited(node="f", visit=2)]


@pytest.mark.parametrize(
    ("rival", "cost", "yields"), [("r3", 1.0, True), ("r1", 3.0, False), ("r1", 2.0, True), ("r3", 2.0, False)]
)
def test_a_node_conflict_goes_to_the_lower_cost_and_then_the_lower_name(rival, cost, yields):
    bench = Bench()
    bench.step(outcome=Outcome.SUCCESS, cost=2.0)
    bench.hear(rival, Selected(node="e", cost=cost))
    assert bench.step() == [Aborted(node="e"), Planned(node="c")] * yields


@pytest.mark.parametrize(("strategy", "goal"), [("cc", "c"), ("cwmc", "c"), ("no-cc", "e")])
@pytest.mark.parametrize("news", [Visited(node="e", visit=1), Selected(node="e", cost=0.1)])
def test_a_goal_that_a_teammate_takes_is_given_up_only_by_those_who_cooperate(strategy, goal, news):
    bench = Bench(strategy)
    bench.hear("r1", news)
    bench.step()
    assert bench.agent.goal.name == goal


def test_a_claim_lapses_when_it_is_not_renewed():
    team = TeamModel(10)
    team.update("r1", Selected(node="e", cost=1), 0)
    team.update("r1", Visited(node="a", visit=1), 8)
    assert (team.expire(9), team.better_claim("e", 5, "r2")) == ([], "r1")
    assert (team.expire(11), team.better_claim("e", 5, "r2")) == ([], None)
    assert [mate.name for mate in team.expire(19)] == ["r1"]


@pytest.mark.parametrize("trouble", ["failure", "conflict"])
def test_lasting_trouble_widens_the_escape_one_edge_at_a_time(trouble):
    bench, tried = Bench(), {}
    while bench.now < 19.8:
        if trouble == "conflict":
            bench.hear("r1", Selected(node=bench.agent.goal.name, cost=0))
        bench.step(outcome=Outcome.FAILURE if trouble == "failure" else None)
        tried.setdefault(int((bench.now - 0.15) // 5), set()).add(bench.agent.goal.name)
    assert ["".join(sorted(tried[k] - {"d"})) for k in range(4)] == ["ce", "ce", "bcef", "abcefg"]


GRAPH = PatrolGraph([Node("a", (0, 0, 0), priority=3), Node("b", (1, 0, 0))], [("a", "b")])


def test_a_robot_that_has_just_started_learns_and_wipes_nothing():
    veteran, newcomer = SharedIdleness(GRAPH, 0), SharedIdleness(GRAPH, 5000)
    veteran.merge([Visit("a", "r1", 1, 1, 0)], 10)
    veteran.merge(newcomer.share(5000).visits, 100)
    newcomer.merge(veteran.share(100).visits, 5000)
    assert (veteran.of("a", 100), veteran.of("b", 100), newcomer.of("a", 5000)) == (270, 100, 270)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=30, max_size=200))
def test_estimates_do_not_creep_however_often_visits_are_passed_round(exchanges):
    robots, delay = [SharedIdleness(GRAPH, 0) for _ in range(3)], 0.5
    for k in (0, 1):  # two visits so close together that either may look the newer
        robots[k].merge([Visit("b", f"r{k}", 1, 1, 0)], 10 + k / 10)
    for now, (sender, receiver) in enumerate(exchanges, 11):
        robots[receiver].merge(robots[sender].share(now).visits, now + delay)
    assert all(robot.age("b", 1000) >= 1000 - 10.1 - 2 * delay - 0.2 for robot in robots)


def test_a_large_graph_is_shared_in_turns():
    graph = PatrolGraph([Node(f"n{k}", (k, 0, 0)) for k in range(150)], [])
    sender, receiver = SharedIdleness(graph, 0), SharedIdleness(graph, 0)
    sender.merge([Visit(node.name, "r1", 1, 1, 0) for node in graph], 20)
    for _ in range(3):
        receiver.merge(sender.share(30).visits, 30)
    assert {receiver.age(node.name, 30) for node in graph} == {10}


class Homebody(Strategy):
    def best_node(self, candidates):
        return min(candidates)


def test_a_users_strategy_is_found_by_its_path_and_obeyed():
    figures = figures_of(
        mission("corridor", {"patrol.strategy": "tests.planners.test_agent:Homebody"}, robots=1, duration=400)
    )
    assert figures["unvisited"] == ["c3", "c4", "c5", "c6", "c7", "c8"]


class Dreamer(Strategy):
    def best_node(self, candidates):
        return "atlantis"


def test_a_strategy_that_chooses_no_node_of_the_site_is_named():
    with pytest.raises(ExceptionGroup) as raised:
        mission("corridor", {"patrol.strategy": "tests.planners.test_agent:Dreamer"}, robots=1, duration=5).run()
    assert raised.group_contains(ValueError, match="Dreamer.best_node returned 'atlantis'")


def test_a_strategy_is_found_by_entry_point(tmp_path, monkeypatch):
    (info := tmp_path / "homely-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: homely\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[patrold.strategies]\nhomebody = tests.planners.test_agent:Homebody\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_strategy("homebody") is Homebody


@pytest.mark.parametrize(("name", "complaint"), [("c", "choose"), ("nowhere:X", "PYTHONPATH"), ("math:pi", "subclass")])
def test_what_is_no_strategy_is_refused(name, complaint):
    with pytest.raises(InputError, match=complaint):
        find_strategy(name)


def test_a_teammate_that_still_talks_but_no_longer_tells_its_path_loses_it():
    team = TeamModel(10)
    team.update("r1", Path(points=((0, 0, 0), (5, 0, 0)), cost=5, radius=0.4), 0)
    team.update("r1", Idleness(visits=()), 10)
    team.expire(11)
    assert [mate.path for mate in team] == [None]


def test_a_teammate_is_missed_until_as_many_positions_are_known_as_ever():
    team, path = TeamModel(10), Path(points=((0, 0, 0),), cost=0, radius=0.4)
    assert team.misses_a_teammate
    steps = [(0, "a", False), (5, "ab", False), (20, "a", True), (9e4, "a", True), (1e5, "ab", False)]
    for now, heard, is_missed in steps:
        for name in heard:
            team.update(name, path, now)
        team.expire(now)
        assert team.misses_a_teammate == is_missed


def test_any_age_that_can_be_received_can_be_passed_on():
    idleness = SharedIdleness(GRAPH, 0)
    idleness.merge(Idleness(visits=(Visit("a", "r1", 1, 1, 1e10),)).visits, 0)
    assert idleness.share(1000).visits[0].age > 1e8
