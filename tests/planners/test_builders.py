import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from mapping import InputError, analyse
from mapping.formats.writers import write_map
from patrold.cli import main
from patrold.site.builtin.layouts import LAYOUTS
from planners import Node, read_graph
from planners.builders.cover import cover
from planners.builders.settings import GraphSettings
from planners.builders.waypoints import complete
from planners.graph.foreign_formats import read_foreign_graph
from planners.graph.partial import PartialGraph
from planners.site import Site
from tests.support.sites import TUNING, block, cloud, hall

WALLED = cloud(block((0, 16), (0, 8)), block((4, 4.2), (0, 6), (0, 2)))
PLACES = {"a": (1, 1, 0), "b": (3, 1, 0), "c": (5.5, 1, 0), "d": (3, 4, 0), "far": (15, 1, 0)}
TABLE = "name,x,y,z,priority\nTür,1.5,-2.25,0,2\ncafé,1200.5,3,0.5,\n"


def joined(places, terrain=None, **settings):
    partial_graph = PartialGraph([Node(name, at) for name, at in places.items()])
    graph, problems = complete(partial_graph, terrain or analyse(WALLED), TUNING, GraphSettings(**settings))
    return {frozenset(edge) for edge in graph.edges}, problems


def pairs(*edges):
    return {frozenset(edge.split()) for edge in edges}


def test_the_papers_rule_joins_what_is_near_and_in_sight_and_names_the_rest():
    edges, problems = joined(PLACES, paper_rule=True)
    assert edges == pairs("a b", "a d", "b d")
    assert [problem.split("'")[1] for problem in problems] == ["c", "far"]


def test_the_papers_rule_does_not_join_up_a_steep_line():
    ramp = block((0, 12), (0, 3))
    ramp[:, 2] = 0.3 * ramp[:, 0]
    places = {"a": (2, 1.5, 0.6), "b": (5, 1.5, 1.5)}
    assert joined(places, analyse(cloud(ramp)), paper_rule=True) == (pairs("a b"), [])
    assert joined(places, analyse(cloud(ramp)), paper_rule=True, max_elevation=10)[0] == set()


def test_what_is_left_is_joined_by_the_shortest_drives_and_no_more():
    assert joined(PLACES) == (pairs("a b", "a d", "b d", "d c", "c far"), [])


def test_a_waypoint_without_a_height_is_on_the_floor_unless_there_are_two():
    terrain = analyse(LAYOUTS["multi-floor-ramp"]().cloud())
    graph, _ = complete(PartialGraph([Node("ramp", (6.5, 1, math.nan))]), terrain, TUNING, GraphSettings())
    assert graph.nodes["ramp"].position[2] == pytest.approx(0.65, abs=0.1)
    with pytest.raises(InputError, match=r"'stacked' is ambiguous.*0\.0.*2\.6"):
        joined({"stacked": (1.5, 4, math.nan)}, terrain)


@pytest.mark.parametrize("x", [19, 1900])
def test_a_waypoint_off_the_floor_is_named_with_the_nearest_usable_spot(x):
    with pytest.raises(InputError, match=r"'out'.*nearest.*15\.\d"):
        joined(PLACES | {"out": (x, 4, 0)})


@pytest.mark.parametrize(("name", "distance"), [("multi-floor-ramp", 3.0), ("three-ways", 1.5)])
def test_all_reachable_floor_is_within_the_distance_of_a_node(name, distance):
    terrain = analyse(LAYOUTS[name]().cloud())
    graph, problems = complete(cover(terrain, distance), terrain, TUNING, GraphSettings())
    site, surface = Site(terrain, graph, TUNING), terrain.surface
    a, direction = np.nonzero((surface.links >= 0) & (surface.room[surface.links] >= 0) & (surface.room >= 0)[:, None])
    b = surface.links[a, direction]
    steps = coo_array((np.linalg.norm(surface.xyz[a] - surface.xyz[b], axis=1), (a, b)), (len(surface.xyz),) * 2)
    drives = dijkstra(steps.tocsr(), indices=list(site.anchors.values()), min_only=True)[terrain.regions == site.region]
    assert not problems
    assert distance / 2 < drives.max() <= distance + 1e-3


def test_the_nodes_that_cover_a_hall_are_joined_in_loops():
    graph, _ = complete(cover(terrain := hall().terrain, 3.0), terrain, TUNING, GraphSettings(max_edge=1))
    assert len(graph.edges) > len(graph)


@pytest.mark.parametrize(
    "row", ["{k} {x} {y} 0.6 0 0 0 1", "1 0 0 {x} 0 1 0 {y} 0 0 1 0.6", "{k},{y},{x},0.6"], ids=["TUM", "KITTI", "CSV"]
)
def test_drives_that_never_meet_make_one_graph_on_the_floor_beneath_them(tmp_path, row):
    write_map(tmp_path / "site.ply", WALLED)
    for name, xs in (("west", (1, 2, 3)), ("east", (9, 15))):
        lines = ["time,Y,X,Z"] * ("," in row) + [row.format(k=k, x=x, y=7) for k, x in enumerate(xs)]
        (tmp_path / name).write_text("\n".join(lines))
    files = [str(tmp_path / name) for name in ("site.ply", "west", "east", "graph.json")]
    assert main(["graph", "build", "--map", files[0], "--trajectories", *files[1:3], "--out", files[3]]) == 0
    graph = read_graph(files[3])
    places = np.array([node.position for node in graph])
    assert nx.is_tree(nx.Graph(graph.edges))
    assert 4 <= len(graph) <= 7
    assert np.abs(places[:, 1:] - (7, 0)).max() < 0.15
    assert not ((places[:, 0] > 3.2) & (places[:, 0] < 8.8)).any()


def test_one_command_goes_from_a_scan_and_a_spreadsheet_to_a_patrol(tmp_path):
    write_map(tmp_path / "site.pcd", WALLED)
    (tmp_path / "places.csv").write_text("Name;X;Y\n门;1,5;1\nλ;15;1,5\n", "utf-16")
    site = ["--map", str(tmp_path / "site.pcd"), "--graph", str(tmp_path / "places.csv"), "--set=robot.max_speed=1"]
    assert main(["sim", *site, "--robots", "1", "--duration", "90", "--out", str(tmp_path / "run")]) == 0
    assert json.loads((tmp_path / "run/summary.json").read_text())["unvisited"] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("\n", "\r\n"),
        "Night round, east wing\n\n Y (m) , X (m) ,Priority,NAME,Z\n-2.25, 1.5 ,2,Tür,0\n,,,,\n3,1200.5,,café,.5\n",
    ],
    ids=["plain", "German", "typed"],
)
def test_a_table_means_the_same_however_it_is_saved(tmp_path, text, encoding):
    (path := tmp_path / "places.csv").write_bytes(text.encode(encoding))
    assert read_foreign_graph(path).nodes == [Node("Tür", (1.5, -2.25, 0), 2), Node("café", (1200.5, 3, 0.5), 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y\na,1,5,2,5\n", "line 2.*semicolons"),
        ("name;x;y\na;1.500;2,5\n", "line 2, column x.*ambiguous"),
        ("name,x (ft),y (ft)\na,1,2\n", "metres"),
        ("name,lat,lon\na,48.1,7.8\n", "name,x,y,z"),
        ("name,x,y\na,1,2\na,3,4\n", "'a'"),
    ],
)
def test_a_table_in_doubt_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "places.csv").write_text(text)
    with pytest.raises(InputError, match=f"places.csv: .*{cause}"):
        read_foreign_graph(path)


@given(at=st.integers(0, len(TABLE)), typed=st.text('",;.\n\r\t -e9#x\0', max_size=6))
def test_a_mistyped_table_is_read_or_refused_but_never_crashes(tmp_path_factory, at, typed):
    (path := tmp_path_factory.getbasetemp() / "typed.csv").write_text(TABLE[:at] + typed + TABLE[at + 1 :], "utf-8")
    try:
        assert all(math.isfinite(node.position[0]) for node in read_foreign_graph(path).nodes)
    except InputError as error:
        assert "typed.csv" in str(error)


def test_nav2_and_open_rmf_graphs_keep_their_names_and_lanes(tmp_path):
    features = [{"properties": {"id": k}, "geometry": {"type": "Point", "coordinates": [k, 2]}} for k in (7, 9)]
    for a, b in ((9, 7), (7, 9)):
        features.append({"properties": {"id": 1, "startid": a, "endid": b}, "geometry": {"type": "MultiLineString"}})
    (tmp_path / "nav2.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    vertices = "[[7, 2, {name: dock}], [9, 2, {name: ''}]]"
    (tmp_path / "rmf.yaml").write_text(f"levels:\n  L1: {{vertices: {vertices}, lanes: [[1, 0, {{}}], [0, 1]]}}\n")
    for name, edge in (("nav2.geojson", ("9", "7")), ("rmf.yaml", ("L1-1", "dock"))):
        partial_graph = read_foreign_graph(tmp_path / name)
        assert [node.position[:2] for node in partial_graph.nodes] == [(7, 2), (9, 2)]
        assert set(map(frozenset, partial_graph.edges)) == {frozenset(edge)}


@pytest.mark.parametrize(
    "data", [TABLE.encode() + b"\xe9,1,2\n", TABLE.replace("ü", "").replace("café", "кафе").encode("cp1251")]
)
def test_text_in_mixed_or_unmarked_encodings_is_refused_and_not_garbled(tmp_path, data):
    (path := tmp_path / "places.csv").write_bytes(data)
    with pytest.raises(InputError, match=r"line \d.*UTF-8"):
        read_foreign_graph(path)
