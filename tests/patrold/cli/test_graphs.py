"""Checking and editing graphs from the command line."""

import json
import math

import numpy as np
import pytest

from mapping.formats.writers import write_map
from patrold.cli import main
from patrold.site.builtin.layouts import LAYOUTS
from planners import read_graph
from tests.support.fleet import Fleet
from tests.support.missions import ring_with
from tests.support.waiting import wait_for


def test_graph_check_says_beforehand_when_the_team_cannot(tmp_path, capsys):
    graph = ring_with(tmp_path, {name: {"every_minutes": 1} for name in ("west-tail", "east-tail")})["site.graph"]
    write_map(tmp_path / "ring.pcd", LAYOUTS["ring"]().cloud())
    check = ["graph", "check", graph, "--map", str(tmp_path / "ring.pcd"), "--json", "--robots"]
    assert main([*check, "1"]) == 1
    facts = json.loads(capsys.readouterr().out)
    assert (set(facts["late"]), facts["robots_needed"]) == ({"west-tail", "east-tail"}, 3)
    assert main([*check, "3"]) == 0


def test_a_graph_is_edited_from_the_command_line(tmp_path, capsys):
    write_map(tmp_path / "ring.pcd", LAYOUTS["ring"]().cloud())
    edit = ["graph", "edit", str(graph := tmp_path / "g.json"), "--map", str(tmp_path / "ring.pcd")]
    for words in (
        "--node a position=[1.5,1.2,0]",
        "--node 7 position=[7.5,6,0] dwell=2",
        "--node 7 name=b dwell=false",
    ):
        assert main([*edit, *words.split()]) == 0
    before = graph.read_bytes()
    for words in (
        "--node c priority=2",
        "--node a name=b",
        "--node a position=[50,50,0]",
        "--zone z --remove",
        "--node a",
    ):
        assert main([*edit, *words.split()]) == 2
    assert graph.read_bytes() == before and read_graph(graph).edges == [("a", "b")]


@pytest.mark.slow
def test_real_daemons_take_edits_keep_them_through_a_restart_and_hand_their_trajectory_over(tmp_path, capsys):
    with Fleet(tmp_path, 1, {"mission.resume_after_restart": True}) as fleet:
        fleet.up()
        fleet.order("mission start --builtin ring")
        fleet.order("mission edit --node new position=[3,1.2,0]")
        fleet.kill("r1")
        fleet.up()
        fleet.order("robot goto r1 new --via 1.5 1.5 0")
        assert wait_for(lambda: math.dist(fleet.world.poses[0, :2], (1.5, 1.5)) < 0.6) and fleet.becomes(
            "r1", "arrived"
        )
        assert math.dist(fleet.world.poses[0, :2], (3, 1.2)) < 0.55
        fleet.order("mission edit --zone z polygon=[[2,0],[4,0],[4,2.4],[2,2.4]]")
        assert "r1 is inside the keep-out zone 'z'" in capsys.readouterr().err
        fleet.order(f"robot save-trajectory r1 --out {tmp_path}/drive.tum")
        assert math.dist(np.loadtxt(tmp_path / "drive.tum", ndmin=2)[-1, 1:3], fleet.world.poses[0, :2]) < 0.3


def test_a_built_in_map_is_written_out_and_every_node_that_is_off_it_is_named(tmp_path, capsys):
    assert main(["map", "convert", "multi-floor-ramp", site := str(tmp_path / "site.ply")]) == 0
    (places := tmp_path / "places.csv").write_text("name,x,y,z\ngate,1.5,1,0\npond,1.5,7,0\nmoon,9,9,9\nsun,-9,0,0\n")
    assert main(["graph", "check", str(places), "--map", site]) == 2
    said = capsys.readouterr().err
    assert "node 'pond' at" in said and "Also off it: 'moon', 'sun'" in said
