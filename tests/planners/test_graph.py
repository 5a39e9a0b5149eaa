import json

import pytest

from mapping import InputError, analyse
from patrold.site.builtin.layouts import LAYOUTS, Floor, build_map
from planners import read_graph, write_graph
from planners.site import Site
from tests.support.paths import FIXTURES
from tests.support.sites import TUNING, chain

pytestmark = pytest.mark.quick

SPATIAL = "2 25 25 2\n0 1 2 3 1 1 N 7\n1 4 5 6 1 0 S 7\n"
FLAT = "2 100 100 0.5 10 20\n0 2 4 1 1 E 9\n1 8 4 1 0 W 9\n"


def written(folder, name, text, encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def native(**changes):
    nodes = [{"name": "a", "position": [0, 0, 0]}, {"name": "b", "position": [1, 0, 0]}]
    return json.dumps({"format": 1, "nodes": nodes, "edges": [["a", "b"]]} | changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "positions"), [(SPATIAL, [(2, 4, 6), (8, 10, 12)]), (FLAT, [(11, 22, 0), (14, 22, 0)])]
)
def test_both_dialects_are_scaled_and_offset(tmp_path, text, positions, encoding):
    graph = read_graph(written(tmp_path, "g.graph", text.replace("\n", "\r\n"), encoding))
    assert ([node.position for node in graph], graph.edges) == (positions, [("0", "1")])


def test_the_native_format_1_opens_whole_and_is_written_back_unchanged(tmp_path):
    graph = read_graph(FIXTURES / "graph-1.json")
    assert [(node.name, node.priority) for node in graph] == [("gate", 1), ("Tür 2", 2.5), ("roof", 1)]
    write_graph(graph, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (FIXTURES / "graph-1.json").read_bytes()


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("g.graph", SPATIAL[:-6], "line 3: truncated"),
        ("g.graph", SPATIAL.replace("5 6", "five 6"), "line 3: expected a coordinate of node 1, found 'five'"),
        ("g.graph", SPATIAL + "2 0 0 0 0", "follows the last node"),
        ("g.graph", SPATIAL.replace("1 N", "9 N"), "names no node '9'"),
        ("g.json", native(edges=[]), "not connected: no edges lead from 'a' to 'b'"),
        ("g.json", native(format=4), "newer patrold"),
        ("g.json", native(nodes=[{"name": "a", "position": [0, 0]}]), r"nodes\[0\].position"),
        ("g.json", native(nodes=[{"name": "a", "position": [0, 0, 0], "priorty": 2}]), "did you mean 'priority'"),
        ("g.json", native(nodes=[{"name": "a", "position": [0, 0, 0]}] * 2), "two nodes are named 'a'"),
        ("g.json", native()[:-3], "line 1, column"),
        ("g.doc", "", "unknown kind of graph"),
    ],
)
def test_a_bad_graph_is_explained(tmp_path, name, text, complaint):
    with pytest.raises(InputError, match=f"{name}: .*{complaint}"):
        read_graph(written(tmp_path, name, text))


def test_every_public_graph_is_read(data):
    sizes = {path.stem: len(read_graph(path)) for path in data.glob("*/*.graph")}
    assert (sizes["broughton"], sizes["vrep_3D_ramps"], len(sizes)) == (163, 12, 12)


TWO_ROOMS = [Floor((0, 8), (0, 3)), Floor((0, 3), (5, 8))]


def test_a_node_out_of_reach_is_left_out_and_its_neighbours_are_joined():
    graph = chain(a=(1, 1.5, 0), sealed=(1.5, 6.5, 0), b=(7, 1.5, 0))
    site = Site(analyse(build_map(TWO_ROOMS)), graph, TUNING)
    assert site.graph.edges == [("a", "b")]
    assert "'sealed' at (1.50, 6.50, 0.00) is cut off" in site.unreachable["sealed"]


def test_a_node_off_the_floor_is_refused_with_the_nearest_usable_spot():
    with pytest.raises(
        InputError, match=r"'b' .* off the drivable surface.* nearest usable spot is \(7.05, 1.55, 0.00"
    ):
        Site(analyse(build_map(TWO_ROOMS)), chain(a=(1, 1.5, 0), b=(7.05, 1.55, 2)), TUNING)


def test_edges_are_measured_along_the_floor():
    site = Site(analyse(LAYOUTS["fork"]().cloud()), chain(a=(1, 0.9, 0), b=(1, 3.1, 0)), TUNING)
    assert 10 < site.graph.cost("a", "b") < 12
