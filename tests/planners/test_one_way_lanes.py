"""One-way lanes and lanes' speed limits, on a ring of aisles round a block."""

import json

import numpy as np
import pytest

from mapping import InputError
from patrold.site.loading import read_places
from planners import read_graph, write_graph
from planners.graph.edits import Edit, edited
from planners.graph.partial import PartialGraph
from tests.support.buildings import building_mission
from tests.support.missions import figures_of
from tests.support.sites import write_plan

CORNERS = {"a": (1.2, 1.2), "b": (10.8, 1.2), "c": (10.8, 6.8), "d": (1.2, 6.8)}
RING = ["ab", "bc", "cd", "da"]


def route_graph(folder, lanes, corners=CORNERS, **metadata):
    points = [
        {"properties": {"id": name}, "geometry": {"type": "Point", "coordinates": at}} for name, at in corners.items()
    ]
    lines = [
        {
            "properties": {"startid": a, "endid": b, "metadata": metadata.get(a + b)},
            "geometry": {"type": "MultiLineString"},
        }
        for a, b in lanes
    ]
    (path := folder / "route.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": points + lines}))
    return path


def drive(folder, graph, settings=(), blocks=((2.4, 2.4, 9.6, 5.6),), **sim):
    """Return the figures, and each robot's position and step at each moment."""
    site = {"map": write_plan(folder / "plan.yaml", (12, 8), blocks), "graph": graph}
    run, rows = building_mission(site, settings, **{"starts": [], "duration": 100} | sim), []
    run.each_step = lambda: rows.append(run.world.poses[:, :2].copy())
    return figures_of(run), np.array(rows)[1:], np.diff(rows, axis=0)


def metres_clockwise(places, steps):
    """Count them in the aisles, and not in the corners."""
    x, y = np.moveaxis(places - (6, 4), -1, 0)
    onward = np.where(abs(x) < 3.6, -np.sign(y) * steps[..., 0], np.sign(x) * steps[..., 1] * (abs(y) < 1.6))
    return -onward[onward < 0].sum()


@pytest.mark.parametrize(
    "settings", [{}, {"patrol.style": "guard"}, {"patrol.strategy": "cc"}, {"patrol.strategy": "sebs"}]
)
def test_every_strategy_drives_a_one_way_ring_the_right_way(tmp_path, settings):
    figures, places, steps = drive(tmp_path, route_graph(tmp_path, RING), settings, robots=2)
    assert metres_clockwise(places, steps) < 0.5 and (figures["unvisited"], figures["collisions"]) == ([], 0)


def test_a_robot_goes_round_to_a_place_behind_it_and_uses_a_lane_that_has_both_directions(tmp_path):
    sim = {"routes": [[[3, 1.2, 0]]], "starts": [[7, 1.2, 0]], "duration": 50}
    assert metres_clockwise(*drive(tmp_path, route_graph(tmp_path, RING), **sim)[1:]) < 0.1
    assert 3 < metres_clockwise(*drive(tmp_path, route_graph(tmp_path, [*RING, "ba"]), **sim)[1:]) < 4


@pytest.mark.parametrize("other", ["ac", "ae"])
def test_a_two_way_edge_that_leads_along_a_lane_does_not_open_it(tmp_path, other):
    """The first goes round the block, and the second lies on the lane."""
    graph = route_graph(tmp_path, [*RING, other, other[::-1]], CORNERS | ({"e": (9.5, 1.2)} if "e" in other else {}))
    for y in (1.2, 6.8):
        sim = {"routes": [[[3, y, 0], [8, y, 0]]], "starts": [[3, y, 0]], "duration": 30}
        assert metres_clockwise(*drive(tmp_path, graph, **sim)[1:]) < 0.5


def test_a_robot_backs_out_of_a_blocked_lane(tmp_path):
    graph = route_graph(tmp_path, ["ab", "bc", "cb", "cd", "dc", "da", "ad"])
    events = [{"at": 0, "obstacle": [8, 1.2, 0], "radius": 1.1}]
    figures, _, _ = drive(tmp_path, graph, routes=[["b"]], starts=[[3, 1.2, 0]], events=events)
    assert figures["robots"]["r1"]["waypoints_reached"] == 1


def test_a_robot_gets_out_of_an_alcove_beside_a_lane(tmp_path):
    blocks = [(2.4, 2.4, 4, 5.6), (5.2, 2.4, 9.6, 2.6), (7, 2.4, 9.6, 5.6), (2.4, 4, 9.6, 5.6)]
    sim = {"routes": [["b"]], "starts": [[6.3, 3.3, 0]], "duration": 25}
    assert (
        drive(tmp_path, route_graph(tmp_path, RING), blocks=blocks, **sim)[0]["robots"]["r1"]["waypoints_reached"] == 1
    )


def test_speed_limits_in_metres_a_second_and_in_percent_are_obeyed(tmp_path):
    graph = route_graph(tmp_path, RING, ab={"abs_speed_limit": 0.3}, cd={"speed_limit": 50})
    _, places, steps = drive(tmp_path, graph, starts=["a"], duration=80)
    speeds, x, y = 10 * np.linalg.norm(steps, axis=-1), places[..., 0], places[..., 1]
    tops = [speeds[part].max() for part in ((abs(x - 6) < 3.6) & (y < 4), (abs(x - 6) < 3.6) & (y > 4), abs(y - 4) < 1)]
    assert tops == pytest.approx([0.3, 0.4, 0.8], abs=0.02)


@pytest.mark.quick
@pytest.mark.parametrize(("lane", "words"), [("be", "return from node 'e'"), ("eb", "return to node 'e'")])
def test_a_graph_with_no_way_back_is_refused_by_that_node(tmp_path, lane, words):
    with pytest.raises(InputError, match=f"route.geojson: .*{words}"):
        read_places(route_graph(tmp_path, [*RING, lane], CORNERS | {"e": (6, 1.2)}))
    nodes = [{"name": name, "position": [k, 0, 0]} for k, name in enumerate("abe")]
    graph = {"format": 3, "nodes": nodes, "edges": [["a", "b"], [*lane, {"one_way": True}]]}
    (tmp_path / "graph.json").write_text(json.dumps(graph))
    with pytest.raises(InputError, match=f"graph.json: .*{words}"):
        read_graph(tmp_path / "graph.json")


@pytest.mark.quick
def test_a_lane_keeps_its_direction_through_saving_and_other_edits(tmp_path):
    nodes = [{"name": name, "position": [*at, 0]} for name, at in CORNERS.items()]
    edges = [[b, a, {"one_way": True}] for a, b in RING]
    (path := tmp_path / "graph.json").write_text(json.dumps({"format": 3, "nodes": nodes, "edges": edges}))
    write_graph(read_graph(path), path)
    graph = read_graph(path)
    assert [graph.neighbours(name) for name in "abcd"] == [["d"], ["a"], ["b"], ["c"]]
    rule = edited(PartialGraph.of(graph), Edit(edge=("a", "b"), set={"max_speed": 0.5})).rules.edge_rules[-1]
    assert (rule.ends, rule.given) == (("b", "a"), {"one_way": True, "max_speed": 0.5})
