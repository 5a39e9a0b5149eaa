"""Waypoints as people type them and as ROS programs save them, and Nav2's masks."""

import json
import math
from datetime import time

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy.ndimage import binary_dilation
from scipy.spatial.distance import pdist

from mapping import InputError, analyse, read_map
from mapping.terrain.surface import cell_at
from patrold.cli import main
from planners import read_graph
from planners.builders.cover import cover
from planners.graph.foreign_formats import read_foreign_graph
from tests.support.sites import write_plan

pytestmark = pytest.mark.quick


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_foreign_graph(folder / name)


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,deadline,dwell,heading,action\nGate,1,2,90,30,90,photo",
        "Name;X;Y;Deadline, min;Dwell, s;Heading, °;Action\nGate;1;2;90;30;90;photo",
        "name,x,y,every_minutes,dwell_seconds,heading_degrees,checkpoint_action\nGate,1,2,1.5 h,30s,90°,photo",
        "Checkpoint,X (m),Y (m),Every (hours),Wait [min],yaw,action\nGate,1,2,1.5,0.5,1.5708,photo",
        "waypoint,x,y,interval,stay,qz,qw,action\nGate,100 cm,2 m,1h 30min,0:00:30,0.7071,0.7071,photo",
        "name;x;y;deadline_h;dwell;theta;action\nGate;1;2;1,5;0,5 min;90;photo",
    ],
)
def test_a_checkpoint_means_the_same_in_any_words_and_units(tmp_path, text):
    (node,) = read(tmp_path, "places.csv", text).nodes
    assert (node.name, node.position[:2], node.action) == ("Gate", (1, 2), "photo") and math.isnan(node.position[2])
    assert (node.every_minutes, node.dwell, node.heading) == (90, 30, 90)


def test_every_column_that_is_not_read_is_named(tmp_path):
    places = read(tmp_path, "places.csv", "name,x,y,Owner,heading,,action\na,1,2,Facilities,North wing,7,none\n")
    assert all(title in places.notes[0] for title in ("'Owner'", "'heading'", "'column 6'"))
    assert not places.nodes[0].is_checkpoint


def test_one_unreadable_deadline_is_refused_and_does_not_vanish(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column deadline: .* 'soon'"):
        read(tmp_path, "places.csv", "x,y,deadline\n1,2,5\n3,4,soon\n")


@pytest.mark.parametrize(
    "text", ["x,y\n1,1\n5,1\n1,1", "name,x,y,yaw\na,1,1,0\nb,5,1,0\nend,1,1,3", "a,1,1,0\nb,5,1,0\na,1,1,0"]
)
def test_a_round_that_closes_has_no_second_node_on_its_start(tmp_path, text):
    places = read(tmp_path, "places.csv", text)
    assert len(places.nodes) == 2 and any("returns to" in note for note in places.notes)


@pytest.mark.parametrize("last", ["a,1,3,", "a,1,1,10"])
def test_one_name_for_two_things_is_refused(tmp_path, last):
    with pytest.raises(InputError, match="two nodes are named 'a'"):
        read(tmp_path, "places.csv", f"name,x,y,deadline\na,1,1,5\nb,5,1,\n{last}")


POSES = {
    "named triples": "gate: [1, 2, 1.5708]\n010: [3, 4, -3.1416]",
    "degrees, under a key": "/**:\n ros__parameters:\n  rate: 5\n  places: {gate: [1, 2, 90], '010': [3, 4, -180]}",
    "mappings": "waypoints:\n- {name: gate, x: 1, y: 2, yaw: 1.5708}\n- {name: 010, x: 3, y: 4, yaw: 3.1416}",
    "lists with names": "- [gate, 1, 2, 0, 0, 0, 0.7071, 0.7071]\n- {name: 010, pose: [3, 4, 0, 0, 0, 1, 0]}",
    "half quaternions": "gate: [1, 2, 0.7071, 0.7071]\n010: {x: 3, y: 4, z: 1, w: 0}",
    "Nav2's panel": "waypoints:\n gate: {pose: [1, 2, 0], orientation: [0.7071, 0, 0, 0.7071]}\n"
    " 010: {pose: [3, 4, 0], orientation: [0, 0, 0, 1]}",
    "messages": "name: gate\nheader: {frame_id: map}\npose: {position: {x: 1, y: 2}, orientation: {z: 0.7, w: 0.7}}\n"
    "---\nname: 010\npose: {pose: {position: {x: 3, y: 4, z: 0}, orientation: {x: 0, y: 0, z: 1, w: 0}}}\n---\n",
    "pairs": "gate: [[1, 2, 0], [0, 0, 0.7071, 0.7071]]\n010: {position: [3, 4, 0], rpy: [0, 0, 3.1416]}",
}


@pytest.mark.parametrize("kind", POSES)
def test_yaml_poses_keep_their_names_and_headings_and_a_yaw_is_never_a_height(tmp_path, kind):
    nodes = read(tmp_path, "places.yaml", POSES[kind]).nodes
    assert [(node.name, *node.position[:2], node.heading % 360) for node in nodes] == [
        ("gate", 1, 2, 90),
        ("010", 3, 4, 180),
    ]
    assert not any(abs(node.position[2]) > 0 for node in nodes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: [1, 2, 0]\nb: [1, two, 0]", "line 2: a waypoint needs"),
        ("- {x: 1, y: 2}\n- {x: 1}", "line 2: a waypoint needs"),
        ("speed: 3", "holds no waypoints"),
        ("a: &a [*a, *a, *a, *a, *a, *a, *a, *a, *a]", "more than"),
        ("image: a.pgm\nresolution: 0.05\norigin: [1, 2, 0]", "floor plan"),
    ],
)
def test_yaml_in_doubt_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "places.yaml", text)


@given(st.sampled_from(list(POSES.values())), st.integers(0, 200), st.text("[]{}:,-?&*!\n 0.aw", max_size=3))
def test_mistyped_yaml_is_read_or_refused_but_never_crashes(tmp_path_factory, text, at, typed):
    try:
        nodes = read(tmp_path_factory.getbasetemp(), "typed.yaml", text[:at] + typed + text[at + 1 :]).nodes
    except InputError:
        return
    assert all(math.isfinite(node.position[0]) for node in nodes)


def test_a_workbook_is_read_as_its_csv_would_be_and_reaches_a_simulation(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "places.xlsx"
    book.active.append(["Night round"])
    sheet = book.create_sheet("Round")
    for row in (["Round"], [], ["name", "x", "y", "deadline"], ["a; b", 1.125, 1, time(1, 30)], [7, 4, 2.5, 5]):
        sheet.append(row)
    book.save(path)
    nodes = read_foreign_graph(path).nodes
    assert [(node.name, node.position[0], node.every_minutes) for node in nodes] == [("a; b", 1.125, 90), ("7", 4, 5)]
    plan = write_plan(tmp_path / "plan.yaml", (6, 4), [])
    assert main(["sim", f"--map={plan}", f"--graph={path}", "--robots=1", "--duration=2", f"--out={tmp_path}/run"]) == 0
    sheet["D5"] = "=2*5"
    book.save(path)
    with pytest.raises(InputError, match=r"line 5, column deadline: .*=2"):
        read_foreign_graph(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read_foreign_graph(path)


def test_masks_become_zones_that_hold_their_paint_and_little_else(tmp_path):
    plan = write_plan(tmp_path / "plan.yaml", (16, 8), [(8, 0, 8.2, 3), (2, 5, 2.4, 5.4)])
    paint = {name: Image.open(plan.with_suffix(".pgm")).copy() for name in ("out", "slow")}
    pen = ImageDraw.Draw(paint["out"])
    pen.polygon([(20, 40), (70, 20), (90, 70), (40, 90)], 0)
    pen.ellipse((220, 20, 310, 110), None, 0, 8)
    pen.line((100, 165, 130, 130), 0)
    ImageDraw.Draw(paint["slow"]).rectangle((120, 30, 200, 120), 127)
    for name, more in (("out", ""), ("slow", "mode: scale\nfree_thresh: 0\noccupied_thresh: 1")):
        paint[name].save(tmp_path / f"{name}.pgm")
        (tmp_path / f"{name}.yaml").write_text(plan.read_text().replace("plan.", f"{name}.") + more)
    graph, site = tmp_path / "graph.json", [f"--map={plan}", "--set=robot.max_speed=0.8"]
    assert main(["graph", "build", *site, "--cover=3", f"--keep-out-mask={tmp_path}/out.yaml", f"--out={graph}"]) == 0
    for _ in range(2):
        assert main(["graph", "edit", str(graph), *site, f"--speed-mask={tmp_path}/slow.yaml"]) == 0
    assert main(["graph", "check", str(graph), *site]) == 0
    zones, is_floor = read_graph(graph).rules.zones, np.array(Image.open(plan.with_suffix(".pgm")))[::-1] > 0
    pixels = np.pad((np.argwhere(is_floor)[:, ::-1] + 0.5) * 0.05 - 0.2, ((0, 0), (0, 1)))
    for name, speed in (("out", None), ("slow", 0.4)):
        is_painted = (np.array(paint[name])[::-1] < 200) & is_floor
        is_inside = np.any([zone.distance(pixels) < 0 for zone in zones if zone.max_speed == speed], axis=0)
        assert is_inside[is_painted[is_floor]].all()
        assert not is_inside[~binary_dilation(is_painted, iterations=4)[is_floor]].any()
    assert sum(zone.kind == "slow" for zone in zones) == 1 and json.loads(graph.read_text())["format"] == 2


@pytest.mark.parametrize("distance", [0.6, 2, 5])
def test_covering_nodes_are_spread_and_on_known_floor(tmp_path, distance):
    plan = write_plan(tmp_path / "plan.yaml", (15, 9), [(5, 0, 5.2, 6), (9, 3, 15, 3.2)])
    pixels = np.array(Image.open(plan.with_suffix(".pgm")))
    pixels[(pixels > 0) & (np.arange(pixels.shape[1]) % 6 < 4)] = 205
    Image.fromarray(pixels).save(plan.with_suffix(".pgm"))
    terrain = analyse(read_map(plan))
    places = np.array([node.position for node in cover(terrain, distance).nodes])
    assert pdist(places).min() >= 1 and all(cell_at(terrain.surface, *place, 0.1) >= 0 for place in places)
    assert (pixels[::-1][*(places[:, 1::-1] * 20 + 4).astype(int).T] == 254).all()
    assert len(places) < 2.5 * 110 / max(distance, 1) ** 2
