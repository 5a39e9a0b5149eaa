import json

import pytest

from mapping import InputError
from patrold.analysis.edge_walks import EdgeWalks
from patrold.cli import main
from planners import PatrolGraph, read_graph
from planners.graph.edits import Edit, edited
from planners.graph.files import graph_text, parse_native
from planners.graph.partial import PartialGraph
from planners.graph.rules import EdgeRule, Rules
from planners.site import Site
from tests.support.paths import FIXTURES
from tests.support.sites import TUNING, hall, write_plan

GRAPH = FIXTURES / "graph-3.json"


def after(**edit):
    result = edited(PartialGraph.of(read_graph(GRAPH)), Edit(**edit))
    return PatrolGraph(result.nodes, result.edges, result.rules)


def test_a_graph_of_format_3_opens_whole_and_is_written_back_unchanged():
    graph = read_graph(GRAPH)
    assert graph_text(graph) == GRAPH.read_text()
    assert (graph.edge_deadline("boiler", "gate"), graph.edge_deadline("boiler", "store")) == (600, float("inf"))


@pytest.mark.parametrize(
    ("edge", "complaint"),
    [
        (["gate", "boiler", 10], "write edge 0 as"),
        ("gate", "write edge 0 as"),
        (["gate", "boiler", {"every_minute": 10}], "did you mean 'every_minutes'"),
        (["gate", "boiler", {"every_minutes": 0}], r"edges\[0\].*every_minutes"),
        (["gate", "bolier", {"every_minutes": 1}], "names no node 'bolier'"),
    ],
)
def test_a_bad_edge_is_explained(edge, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_native(json.dumps(json.loads(GRAPH.read_text()) | {"edges": [edge]}), FIXTURES)


def test_a_deadline_follows_its_edge_through_edits():
    assert after(node="gate", set={"name": "door"}).edge_deadline("door", "boiler") == 600
    assert after(node="boiler", set={"position": [5, 5, 0]}).edge_deadline("gate", "boiler") == 600
    assert after(edge=("store", "boiler"), set={"every_minutes": 2}).edge_deadline("boiler", "store") == 120
    for graph in (after(node="gate", remove=True), after(edge=("boiler", "gate"), set={"every_minutes": False})):
        assert '"format": 2' in graph_text(graph)
    with pytest.raises(InputError, match="no edge joins 'gate' and 'store'"):
        after(edge=("gate", "store"), set={"every_minutes": 2})


def test_the_command_line_sets_a_deadline_and_says_which_style_keeps_it(tmp_path, capsys):
    plan, graph = write_plan(tmp_path / "plan.yaml", (10, 6), []), tmp_path / "graph.json"
    graph.write_text(GRAPH.read_text())
    assert main(["graph", "edit", str(graph), "--map", str(plan), "--edge", "store", "boiler", "every_minutes=3"]) == 0
    assert read_graph(graph).edge_deadline("boiler", "store") == 180
    assert 'kept only with patrol.style = "guard"' in capsys.readouterr().err


def test_an_edge_is_walked_by_one_robot_from_end_to_end_and_through_the_nodes_that_lie_on_it():
    nodes = [hall().graph.nodes[name] for name in "abcg"]
    rules = Rules(edge_rules=(EdgeRule(ends=("a", "c"), every_minutes=1),))
    walks = EdgeWalks(Site(hall().terrain, PatrolGraph(nodes, ["ab", "ac", "cg"], rules), TUNING))
    visits = [("r1", "a"), ("r2", "c"), ("r1", "b"), ("r1", "b"), ("r1", "c"), ("r1", "b"), ("r1", "c"), ("r2", "g")]
    for k, (robot, node) in enumerate([*visits, ("r3", "b"), ("r3", "g"), ("r3", "a")]):
        walks.visit(robot, node, 10.0 * k)
    assert walks.figures(110) == [
        {"ends": ["a", "b"], "walks": 1, "longest_gap": 90},
        {"ends": ["a", "c"], "walks": 1, "longest_gap": 70, "missed_deadlines": 1},
        {"ends": ["c", "g"], "walks": 1, "longest_gap": 70},
    ]
