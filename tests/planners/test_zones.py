"""Zones, cost layers and live edits, against the simulator's truth."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from mapping import InputError
from patrold.operator.fleet.graph_edits import apply_edit
from planners import read_graph, site
from planners.graph.edits import Edit
from planners.graph.files import graph_text
from planners.graph.zones import Zone
from planners.zone_costs import Zoning
from tests.support.missions import BRISK, WEST_DOCK, figures_of, mission, ring_with
from tests.support.paths import FIXTURES, ROOT
from tests.support.sites import box


@pytest.mark.parametrize(
    ("nodes", "rules", "complaint"),
    [
        ({"s": {"every_minutes": 1, "dwell": 90}}, {}, "dwell.*every_minutes"),
        ({"s": {"action_timeout": 5}}, {}, "action_timeout.*action"),
        (
            {"s": {"every_minutes": 1}},
            {"zones": [{"name": "z", "polygon": box((4, 5), (0, 2))}]},
            "every_minutes.*zones",
        ),
        ({}, {"zones": [{"name": "z", "polygon": box((-3, 0), (3, 4))}], "docks": [WEST_DOCK]}, "docks.*zones"),
        ({}, {"zones": [{"name": "z", "polygon": box((0, 1), (0, 1)), "max_speed": 1}]}, "kind.*max_speed"),
        ({}, {"zones": [{"name": "z", "polygon": box((0, 1), (0, 0))}]}, "no area"),
        ({}, {"Zone": []}, "did you mean 'zones'"),
        ({}, {"layers": [{"name": "l", "samples": "missing.csv", "good": 0, "bad": 1}]}, "missing.csv"),
    ],
)
def test_a_site_that_contradicts_itself_is_refused(tmp_path, nodes, rules, complaint):
    with pytest.raises(InputError, match=complaint):
        read_graph(ring_with(tmp_path, nodes, **rules)["site.graph"])


def test_a_graph_of_format_2_opens_whole_and_is_written_back_unchanged():
    graph = read_graph(FIXTURES / "graph-2.json")
    assert graph_text(graph) == (FIXTURES / "graph-2.json").read_text()
    assert (graph.nodes["boiler"].action, len(graph.rules.docks), len(graph.rules.layers)) == ("read-gauge", 2, 1)


@given(st.integers(0, 2**32))
def test_inside_a_zone_is_inside_scipys_hull(seed):
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, math.tau, 7))
    corners, points = np.column_stack([np.cos(angles), np.sin(angles)]), rng.uniform(-1.2, 1.2, (200, 3))
    points[:70, 1] = np.repeat(corners[:, 1], 10)  # level with a corner, where rounding decides
    distance = Zone(name="z", polygon=corners.tolist(), heights=(0, 1)).distance(points)
    assert (
        (distance < 0) == ((Delaunay(corners).find_simplex(points[:, :2]) >= 0) & (abs(points[:, 2] - 0.5) <= 0.501))
    ).all()


def zoned(folder):
    slow = {"name": "s", "kind": "slow", "max_speed": 0.3, "polygon": box((3, 6), (4.8, 7.2))}
    shut = {"name": "k", "polygon": box((3, 6), (0, 2.4))}
    upstairs = {"name": "u", "polygon": box((6.6, 9), (0, 7.2)), "heights": [2, 3]}
    return mission("ring", ring_with(folder, drop=["s"], zones=[slow, shut, upstairs]), robots=1, duration=130)


def test_zones_are_kept_on_their_own_storey_and_counted_when_they_are_not(tmp_path, monkeypatch):
    run, speeds = zoned(tmp_path), []
    figures = figures_of(run, lambda _: speeds.append((*run.world.poses[0, :2], abs(run.world.velocities[0, 0]))))
    assert (figures["zone_violations"], figures["unvisited"]) == (0, [])
    assert 0.25 < max(v for x, y, v in speeds if 3 < x < 6) <= 0.301 and max(v for _, _, v in speeds) > 0.75
    monkeypatch.setattr(site, "lay_out", lambda terrain, *_: Zoning(terrain, None, None))
    assert figures_of(zoned(tmp_path))["zone_violations"] >= 4


def test_the_wifi_example_keeps_the_robot_in_the_good_aisle(tmp_path):
    def sides(keys):
        tracks = mission(ROOT / "configs/wifi/scenario.toml", keys, duration=60).run().tracks[40:, 0]
        return set((tracks[abs(tracks[:, 0] - 4.5) < 1, 1] > 3.6).tolist())

    assert sides({}) == {True}
    plain = json.loads((ROOT / "configs/wifi/graph.json").read_text()) | {"layers": []}
    (tmp_path / "plain.json").write_text(json.dumps(plain))
    assert sides({"site.graph": str(tmp_path / "plain.json")}) == {False}


def test_a_robot_that_an_edit_shuts_in_is_warned_of_and_drives_out_by_the_shortest_way():
    zone = {"zone": "z", "set": {"polygon": box((-4, -0.5), (2, 5))}}
    events = [{"at": 2, "order": "goto", "robots": ["r1"], "place": "west-tail"}, {"at": 30, "edit": zone}]
    run = mission("ring", BRISK, robots=1, duration=60, events=[*events, {"at": 35, "order": "return"}])
    _, warnings = apply_edit(run.site.graph, [Edit(**zone)], run.site.ground, run.scenario, {"r1": (-2.4, 3.6, 0)})
    assert "r1 is inside the keep-out zone 'z'" in warnings[-1] and "west-tail" in warnings[0]
    recorder = run.run()
    x = recorder.tracks[70:, 0, 0]
    assert x[0] < -1.5 and x[:12].max() > 0 and x[12:].min() > -0.15 and recorder.zone_violations == 0
    assert {"zone", "unreachable"} >= {alert["kind"] for alert in run.message_log.figures()["alerts"]} >= {"zone"}


def test_edits_stop_nobody_and_lose_no_idleness():
    edits = [{"node": "new", "set": {"position": [3, 1.2, 0]}}, {"node": "n", "remove": True}]
    edits += [{"node": "e", "set": {"name": "east", "priority": 3}}, {"node": "s", "set": {"position": [5.5, 1, 0]}}]
    run = mission(
        "ring", BRISK, robots=1, duration=150, events=[{"at": 60 + k, "edit": e} for k, e in enumerate(edits)]
    )
    ages, held = {}, []

    def watch(now):
        robot = run.robots["r1"]
        ages[round(now)] = {name: robot.routine.knowledge.idleness.age(name, now) for name in robot.site.graph.nodes}
        held.extend([robot.reason] * (now > 10 and bool(robot.reason)))

    figures = figures_of(run, watch)
    kept = [name for name in ages[59] if ages[66].get(name, 0) > 7]
    assert len(kept) > 4 and all(ages[66][name] == pytest.approx(ages[59][name] + 7, abs=0.1) for name in kept)
    assert set(ages[150]) == set(ages[59]) - {"n", "e"} | {"new", "east"} and max(ages[150].values()) < 85
    assert (held, figures["unvisited"]) == ([], [])
