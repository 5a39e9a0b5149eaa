"""Batteries, zones, deadlines, checkpoints, live edits and mixed teams, against the simulator's truth."""

import asyncio
import json
import math
import time
from itertools import groupby

import numpy as np
import pytest
import zenoh
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from mapping import InputError
from mapping.formats.writers import write_map
from patrold.actions import Action, ActionRequest, Actions, ActionSettings
from patrold.cli import main
from patrold.operator.fleet.graph_edits import apply_edit
from patrold.runtime.endpoints import free_endpoints
from patrold.runtime.toml import load
from patrold.sim.virtual import daemons
from patrold.site.builtin.layouts import LAYOUTS
from patrold.site.settings import Settings
from planners import Pose, read_graph, site
from planners.graph.edits import Edit
from planners.graph.files import graph_text
from planners.graph.foreign_formats import read_foreign_graph
from planners.graph.rules import Zone
from planners.motion import controller
from planners.navigation.obstacles import surroundings
from planners.navigation.traffic import rules as traffic
from planners.teamplan import overdue_nodes as rescue
from planners.teamplan import tour_cost as timing
from planners.teamplan import tour_design as design
from planners.teamplan import work_sharing as shares
from planners.zoning import Zoning
from protocol.transports.zenoh import direct, zenoh_config
from tests.support.fleet import Fleet, wait_for
from tests.support.sites import BRISK, FIXTURES, ROOT, figures_of, mission

QUICK = {"battery.run_hours": 0.1, "battery.charge_hours": 0.02, "battery.hold_up": 60}
WEST_DOCK = {"name": "west", "position": [-2.6, 3.6, 0], "heading": 180}


def ring_with(folder, nodes=None, drop=(), layout="ring", **rules):
    """The keys that put a built-in site's graph, with more to it, in place of its own."""
    graph = json.loads(graph_text(LAYOUTS[layout]().graph().without(drop)))
    graph["nodes"] = [node | (nodes or {}).get(node["name"], {}) for node in graph["nodes"]]
    (folder / "graph.json").write_text(json.dumps(graph | rules))
    return BRISK | {"site.graph": str(folder / "graph.json")}


def box(x, y):
    return [[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]]


def phases_of(run):
    seen = []
    figures = figures_of(run, lambda _: seen.append([r.routine.charging.phase for r in run.robots.values()]))
    return figures, seen


@pytest.mark.parametrize("charge", [0.9, 0.2])
def test_a_robot_docks_although_it_drains_faster_than_its_model_and_the_way_home_is_blocked(tmp_path, charge):
    keys = ring_with(tmp_path, drop=["west-tail"], docks=[WEST_DOCK]) | QUICK | {"battery.top_up_below": 0.2}
    door = {"at": 0, "until": 220 if charge > 0.5 else 45, "obstacle": [-0.3, 3.6, 0], "radius": 0.9}
    figures, seen = phases_of(mission("ring", keys, robots=1, duration=420, drain=1.3, charge=charge, events=[door]))
    assert (figures["stranded"], figures["robots"]["r1"]["charges"] > 0) == (0, True)
    phases = [phase for phase, _ in groupby(row[0] for row in seen)]
    assert phases[phases.index("charging") + 1 :][:2] == ["leaving the dock", ""], "it resumes by itself"
    assert [alert["kind"] for alert in figures["alerts"]].count("battery") <= 1


def test_three_robots_take_turns_at_one_dock_while_the_others_patrol(tmp_path):
    keys = ring_with(tmp_path, drop=["west-tail"], docks=[WEST_DOCK]) | QUICK | {"battery.run_hours": 0.15}
    figures, seen = phases_of(mission("ring", keys, robots=3, duration=500, charge=0.7))
    assert all(robot["charges"] and robot["lowest_charge"] > 0.15 for robot in figures["robots"].values())
    assert max(sum(phase not in ("", "leaving the dock") for phase in row) for row in seen) == 1
    assert (figures["collisions"], figures["unvisited"]) == (0, [])


def test_a_charge_that_jitters_about_a_threshold_makes_nothing_flap(tmp_path):
    run = mission("ring", ring_with(tmp_path, drop=["west-tail"], docks=[WEST_DOCK]), robots=1, duration=240)
    battery, seen = run.environment.bases["r1"].battery, []

    def jitter(now):
        battery.level = (0.15 if now < 80 else 0.6 if now < 160 else 0.95) + (0.015 if round(now) % 3 else -0.015)
        seen.append(run.robots["r1"].routine.charging.phase)

    figures = figures_of(run, jitter)
    phases = [phase for phase, _ in groupby(seen)]
    assert phases == ["", "going to dock", "docking", "charging", "leaving the dock", ""]
    assert [alert["kind"] for alert in figures["alerts"]] in ([], ["battery"])


def test_a_dock_that_does_not_take_the_robot_raises_an_alert_and_another_is_used(tmp_path):
    east = {"name": "east", "position": [11.6, 3.6, 0]}
    keys = ring_with(tmp_path, drop=["west-tail", "east-tail"], docks=[WEST_DOCK, east]) | {"battery.dock_timeout": 15}
    run = mission("ring", keys, robots=1, duration=90, charge=0.3)
    base = run.environment.bases["r1"]
    base.docks = tuple(sorted(base.docks, key=lambda dock: math.dist(dock.position, run.world.poses[0, :3]))[1:])
    figures = figures_of(run)
    assert (figures["robots"]["r1"]["charges"], [alert["kind"] for alert in figures["alerts"]]) == (1, ["dock"])


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ({"battery": {"reserve": 0.7}}, ("battery.reserve", "battery.top_up_below")),
        ({"battery": {"resume": 0.5}}, ("battery.top_up_below", "battery.resume")),
    ],
)
def test_thresholds_in_the_wrong_order_are_refused_by_both_keys(values, keys):
    with pytest.raises(InputError, match=".*".join(keys)):
        load(Settings, values, ())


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


def test_a_deadline_is_kept_and_counted_and_told_when_it_is_not(tmp_path, monkeypatch):
    keys = ring_with(tmp_path, {"a1": {"every_minutes": 0.6}}, layout="fork")
    figures = figures_of(mission("fork", keys, robots=1, duration=260))
    assert (figures["nodes"]["a1"]["worst_idleness"] < 36, figures["unvisited"]) == (True, [])
    assert (figures["missed_deadlines"], figures["alerts"]) == (0, [])

    def blind(nodes, make=timing.make_demands):
        demands = make(nodes)
        return demands._replace(deadlines=np.full(len(demands.stays), np.inf))

    for module in (design, shares):
        monkeypatch.setattr(module, "make_demands", blind)
    monkeypatch.setattr(rescue.OverdueNodes, "urgent_node", lambda _: None)
    figures = figures_of(mission("fork", keys, robots=1, duration=260))
    assert figures["missed_deadlines"] >= 3
    assert {(alert["kind"], alert["subject"]) for alert in figures["alerts"]} == {("deadline", "a1")}


def test_with_no_charging_robots_are_stranded_and_with_no_avoidance_they_collide(tmp_path, monkeypatch):
    keys = ring_with(tmp_path, docks=[WEST_DOCK]) | QUICK | {"battery.enabled": False}
    figures = figures_of(mission("ring", keys, robots=2, duration=100, charge=0.18))
    assert figures["stranded"] == 2 and [alert["kind"] for alert in figures["alerts"]].count("battery") == 2
    switch_avoidance_off(monkeypatch)
    monkeypatch.setattr(traffic, "neighbours", lambda *_: [])
    assert figures_of(mission("passing-bay", BRISK, duration=40))["collisions"]


def switch_avoidance_off(monkeypatch):
    """The proximity stop, and the planner's own regard for what the sensor sees."""
    steer = controller._steer
    monkeypatch.setattr(
        controller, "_steer", lambda s, points, arcs, scan, *rest: steer(s, points, arcs, scan[:0], *rest)
    )
    monkeypatch.setattr(surroundings.Surroundings, "update", lambda *_: None)


def test_graph_check_says_beforehand_when_the_team_cannot(tmp_path, capsys):
    graph = ring_with(tmp_path, {name: {"every_minutes": 1} for name in ("west-tail", "east-tail")})["site.graph"]
    write_map(tmp_path / "ring.pcd", LAYOUTS["ring"]().cloud())
    check = ["graph", "check", graph, "--map", str(tmp_path / "ring.pcd"), "--json", "--robots"]
    assert main([*check, "1"]) == 1
    facts = json.loads(capsys.readouterr().out)
    assert (set(facts["late"]), facts["robots_needed"]) == ({"west-tail", "east-tail"}, 3)
    assert main([*check, "3"]) == 0


def test_at_a_checkpoint_the_robot_turns_acts_and_dwells_and_an_action_that_hangs_times_out(tmp_path, monkeypatch):
    async def perform(request):
        yaws.append(run.world.poses[0, 3])
        await asyncio.sleep(1 if request.action == "photo" else 1e6)
        return "photo.jpg"

    monkeypatch.setattr(daemons, "_simulated_action", perform)
    nodes = {"n": {"action": "photo", "heading": -90, "dwell": 6}, "s": {"action": "gauge", "action_timeout": 4}}
    run, yaws, stays = mission("ring", ring_with(tmp_path, nodes), robots=1, duration=120), [], []
    run.environment.recorder.on_visit = lambda node, _, came, left: node == "n" and stays.append(left - came)
    figures = figures_of(run)
    results = {(row["node"], row["ok"], row["result"]) for row in figures["actions"]}
    assert results == {("n", True, "photo.jpg"), ("s", False, "no result within 4 s")}
    assert all(abs(yaw + math.pi / 2) < 0.07 for yaw, row in zip(yaws, figures["actions"], strict=False) if row["ok"])
    assert 6 < max(stays) < 11 and [alert["kind"] for alert in figures["alerts"]] == ["action"]


class Slow(Action):
    def perform(self, request):
        time.sleep(0.3)
        return request.node


def test_actions_are_carried_out_by_a_plug_in_or_over_zenoh():
    def answer(query):
        asked = json.loads(query.payload.to_bytes())
        query.reply(query.key_expr, "4.2 bar") if asked["node"] == "boiler" else query.reply_err("no gauge here")
        query.drop()

    async def run():
        actions = Actions("f", ActionSettings(plugins={"slow": f"{__name__}:Slow"}, connect=[endpoint]))

        def ask(action, node="boiler"):
            return actions.perform(ActionRequest(action, "r1", node, Pose(0, 0, 0, 0), 5))

        assert (await ask("slow"), await ask("gauge")) == ("boiler", "4.2 bar")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(ask("slow"), 0.05)
        for action, node, complaint in (("slow", "", "busy"), ("gauge", "gate", "no gauge"), ("other", "", "nobody")):
            with pytest.raises(RuntimeError, match=complaint):
                await ask(action, node)

    (endpoint,) = free_endpoints(1)
    with zenoh.open(zenoh_config("router", [endpoint], ())) as session:
        session.declare_queryable("patrold/f/action/r1/gauge", direct(answer))
        asyncio.run(run())


def test_a_mixed_team_shares_the_work_by_speed_and_sends_nobody_where_it_cannot_go():
    team = {"r1": {"robot": {"max_slope": 5, "max_step": 0.02}}, "r2": {"robot": {"max_speed": 0.4}}}
    run, goals = mission("multi-floor-ramp", BRISK, robots=3, duration=150, team=team), {}
    figures = figures_of(
        run,
        lambda now: [goals.setdefault(n, set()).add(r.goal and r.goal.name) for n, r in run.robots.items() if now > 60],
    )
    assert (figures["unvisited"], figures["collisions"], figures["off_surface"], figures["alerts"]) == ([], 0, 0, [])
    assert (
        goals["r1"] - {None} <= set(run.environment.sites["r1"].anchors)
        and len(run.environment.sites["r1"].anchors) < 6
    )
    assert len(goals["r2"] - {None}) < len(goals["r3"] - {None})


def test_a_node_under_a_beam_is_only_out_of_reach_for_a_tall_robot(tmp_path):
    beam = [(x / 10 + 0.05, y / 10 + 0.05, 0.7) for x in range(-35, -10) for y in range(26, 46)]
    cloud = LAYOUTS["ring"]().cloud()
    write_map(tmp_path / "ring.pcd", type(cloud)(np.concatenate([cloud.points, beam]), 0.1))
    (tmp_path / "run.toml").write_text('site.map = "ring.pcd"\n[sim.team.r2.robot]\nheight = 1.2\n')
    run = mission(tmp_path / "run.toml", ring_with(tmp_path), robots=2)
    assert [list(site.unreachable) for site in run.environment.sites.values()] == [[], ["west-tail"]]


def test_a_silent_robot_is_told_of_once_by_the_whole_team():
    figures = figures_of(mission("ring", BRISK, duration=70, events=[{"at": 10, "until": 50, "kill": "r2"}]))
    (alert,) = [alert for alert in figures["alerts"] if alert["kind"] == "silent"]
    assert alert["subject"] == "r2" and 25 <= alert["raised_at"] < 30 and 50 < alert["cleared_at"] < 54


def test_the_night_shift_begins_without_harm():
    figures = figures_of(mission("night-shift", duration=200, charge=0.5))
    assert not any(figures[key] for key in ("collisions", "stranded", "zone_violations", "missed_deadlines"))
    assert figures["actions"] and any(robot["charges"] for robot in figures["robots"].values())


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


@pytest.mark.parametrize("gap", ["_", " ", "-", "\u00a0"])
def test_a_tables_demands_are_read_however_their_headings_are_spelt(gap, tmp_path):
    heading = "Name,X,Y,Every_Minutes,Dwell_Seconds,Heading_Degrees,Checkpoint_Action".replace("_", gap)
    (tmp_path / "places.csv").write_text(f"{heading}\nboiler,1,2,2.5,4,-90,photo\n", encoding="utf-8")
    (node,) = read_foreign_graph(tmp_path / "places.csv").nodes
    assert (node.every_minutes, node.dwell, node.heading, node.action) == (2.5, 4, -90, "photo")


@pytest.mark.parametrize("routes", [[], [["n", "s"]]])
def test_checkpoints_are_carried_out_on_a_route_and_where_two_share_a_spot(tmp_path, routes):
    spot = LAYOUTS["ring"]().nodes["n"]
    keys = ring_with(
        tmp_path, {"n": {"action": "photo"}, "s": {"action": "gauge"} | ({} if routes else {"position": spot})}
    )
    figures = figures_of(mission("ring", keys, robots=1, duration=90, routes=routes))
    assert {row["node"] for row in figures["actions"] if row["ok"]} == {"n", "s"}


@pytest.mark.parametrize("held", [[], [{"at": 39, "order": "pause"}, {"at": 50, "order": "resume"}]])
def test_a_robot_that_is_taken_off_its_dock_drives_back_and_never_docks_from_afar(tmp_path, monkeypatch, held):
    keys = ring_with(tmp_path, drop=["west-tail"], docks=[WEST_DOCK])
    run = mission("ring", keys, robots=1, duration=90, charge=0.3, events=held)
    base, gaps = run.environment.bases["r1"], []
    dock = base.dock
    monkeypatch.setattr(base, "dock", lambda *asked: (gaps.append(abs(run.world.poses[0, 0] + 2.6)), dock(*asked)))

    def carry(now):
        if round(now) == 40:
            run.world.put(0, Pose(7.8, 3.6, 0.0, 0.0))
            base.battery.is_docked = False

    assert figures_of(run, carry)["robots"]["r1"]["charges"] == 2
    assert max(gaps) < 1


def test_a_robot_that_cannot_charge_says_what_keeps_it_from_it(tmp_path):
    def dock_alerts(keys, **sim):
        alerts = figures_of(mission("ring", keys, duration=100, **sim))["alerts"]
        return [(alert["text"], alert["cause"][:15]) for alert in alerts if alert["kind"] == "dock"]

    keys = ring_with(tmp_path, drop=["west-tail"], docks=[WEST_DOCK])
    team, events = {"r1": {"charge": 0.1}, "r2": {"charge": 0.14}}, [{"at": 60, "order": "withdraw", "robots": ["r1"]}]
    assert dock_alerts(keys, robots=2, team=team, events=events) == [("dock west is not given up", "r1 is withdrawn")]
    keys = ring_with(
        tmp_path, drop=["west-tail"], docks=[WEST_DOCK], zones=[{"name": "z", "polygon": box((-1, -0.5), (2, 5))}]
    )
    assert dock_alerts(keys, robots=1) == [("it can reach no dock", "")]
