"""Batteries, deadlines, checkpoints and mixed teams, against the simulator's truth."""

import asyncio
import math
from itertools import groupby

import numpy as np
import pytest

from mapping import InputError
from mapping.formats.writers import write_map
from patrold.runtime.toml import load
from patrold.sim.virtual import daemons
from patrold.site.builtin.layouts import LAYOUTS
from patrold.site.settings import Settings
from planners import Pose
from planners.graph.foreign_formats import read_foreign_graph
from planners.navigation.traffic import rules
from planners.teamplan import overdue_nodes, tour_cost, tour_design, work_sharing
from tests.support.missions import BRISK, WEST_DOCK, figures_of, mission, ring_with, switch_avoidance_off
from tests.support.sites import box

QUICK = {"battery.run_hours": 0.1, "battery.charge_hours": 0.02, "battery.hold_up": 60}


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


def test_a_deadline_is_kept_and_counted_and_told_when_it_is_not(tmp_path, monkeypatch):
    keys = ring_with(tmp_path, {"a1": {"every_minutes": 0.6}}, layout="fork")
    figures = figures_of(mission("fork", keys, robots=1, duration=260))
    assert (figures["nodes"]["a1"]["worst_idleness"] < 36, figures["unvisited"]) == (True, [])
    assert (figures["missed_deadlines"], figures["alerts"]) == (0, [])

    def blind(nodes, make=tour_cost.make_demands):
        demands = make(nodes)
        return demands._replace(deadlines=np.full(len(demands.stays), np.inf))

    for module in (tour_design, work_sharing):
        monkeypatch.setattr(module, "make_demands", blind)
    monkeypatch.setattr(overdue_nodes.OverdueNodes, "urgent_node", lambda _: None)
    figures = figures_of(mission("fork", keys, robots=1, duration=260))
    assert figures["missed_deadlines"] >= 3
    assert {(alert["kind"], alert["subject"]) for alert in figures["alerts"]} == {("deadline", "a1")}


def test_with_no_charging_robots_are_stranded_and_with_no_avoidance_they_collide(tmp_path, monkeypatch):
    keys = ring_with(tmp_path, docks=[WEST_DOCK]) | QUICK | {"battery.enabled": False}
    figures = figures_of(mission("ring", keys, robots=2, duration=100, charge=0.18))
    assert figures["stranded"] == 2 and [alert["kind"] for alert in figures["alerts"]].count("battery") == 2
    switch_avoidance_off(monkeypatch)
    monkeypatch.setattr(rules, "neighbours", lambda *_: [])
    assert figures_of(mission("passing-bay", BRISK, duration=40))["collisions"]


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


@pytest.mark.slow
def test_the_night_shift_begins_without_harm():
    figures = figures_of(mission("night-shift", duration=200, charge=0.5))
    assert not any(figures[key] for key in ("collisions", "stranded", "zone_violations", "missed_deadlines"))
    assert figures["actions"] and any(robot["charges"] for robot in figures["robots"].values())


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
    assert dock_alerts(keys, robots=2, team=team, events=events) == [
        ("dock west is occupied by a robot that does not leave", "r1 is withdrawn")
    ]
    keys = ring_with(
        tmp_path, drop=["west-tail"], docks=[WEST_DOCK], zones=[{"name": "z", "polygon": box((-1, -0.5), (2, 5))}]
    )
    assert dock_alerts(keys, robots=1) == [("it can reach no dock", "")]
