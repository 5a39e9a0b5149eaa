"""The guard style, judged from where the robots really were."""

import json
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planners.guard.conflicts import bad_starts, find_conflicts
from planners.search.polyline import Polyline
from tests.support.missions import BRISK, figures_of, mission, mission_in, ring_with

GUARD = {"patrol.style": "guard"}


def watch(run):
    """Return the figures, the robots' positions each second, and who is at which node at each step."""
    rows = []
    run.each_step = lambda: rows.append(run.world.poses[:, :3].copy())
    figures, tracks = figures_of(run), np.array(rows)
    return figures, tracks[::10], np.linalg.norm(tracks[:, :, None] - run.site.positions, axis=3) <= 0.51


def longest_stand(tracks):
    longest = 0
    for track in tracks.swapaxes(0, 1):
        since = 0
        for second, spot in enumerate(track):
            since = second if np.linalg.norm(spot - track[since]) > 0.3 else since
            longest = max(longest, second - since)
    return longest


def variety(is_at):
    gaps = [steps[steps > 10] for steps in (np.diff(np.flatnonzero(node)) for node in is_at.any(axis=1).T)]
    return np.median([gap.std() / gap.mean() if len(gap) else 0 for gap in gaps])


def walks_of(run, is_at):
    names = list(run.site.graph.nodes)
    orders = ([names[node] for node, _ in groupby(np.nonzero(robot)[1])] for robot in is_at.swapaxes(0, 1))
    pairs = [{a, b} for order in orders for a, b in pairwise(order)]
    return [pairs.count(set(edge)) for edge in run.site.graph.edges]


def test_a_guard_keeps_moving_walks_every_edge_and_varies_where_the_efficient_style_does_not():
    run = mission("ring", BRISK | GUARD, robots=5, duration=240)
    figures, tracks, is_at = watch(run)
    assert (figures["collisions"], figures["interferences"], figures["unvisited"]) == (0, 0, [])
    assert longest_stand(tracks) < 45 and variety(is_at) > 0.2 and min(walks_of(run, is_at)) >= 2
    assert all(edge["walks"] >= seen for edge, seen in zip(figures["edges"], walks_of(run, is_at), strict=True))

    run = mission("ring", BRISK, robots=5, duration=120)
    figures, tracks, is_at = watch(run)
    assert longest_stand(tracks) > 60 and min(walks_of(run, is_at[400:])) == 0


def test_only_the_secret_seed_tells_which_way_a_guard_goes(monkeypatch):
    def track(secret):
        run, make = mission("ring", BRISK | GUARD, robots=1, duration=150), np.random.default_rng
        with monkeypatch.context() as patch:  # the world has been made, so this changes only what the robot draws
            patch.setattr(np.random, "default_rng", lambda _: make(secret))
            return watch(run)[1]

    first = track(1)
    assert (first == track(1)).all()
    assert np.linalg.norm(first - track(2), axis=2).max() > 3


def test_guards_keep_the_deadlines_of_nodes_and_edges_which_the_efficient_style_reports_as_missed(tmp_path):
    keys = ring_with(tmp_path, {"a1": {"every_minutes": 0.7}}, layout="fork")
    graph = json.loads((tmp_path / "graph.json").read_text())
    edge = next(edge for edge in graph["edges"] if {edge[0][0], edge[1][0]} == {"c", "d"})
    edge.append({"every_minutes": 0.9})
    (tmp_path / "graph.json").write_text(json.dumps(graph))
    figures = figures_of(mission("fork", keys | GUARD, robots=2, duration=300))
    assert (figures["missed_deadlines"], figures["alerts"], figures["unvisited"]) == (0, [], [])

    figures = figures_of(mission("fork", keys, robots=4, duration=110))
    assert [row["missed_deadlines"] for row in figures["edges"] if "missed_deadlines" in row] == [1]
    assert [(alert["kind"], alert["subject"]) for alert in figures["alerts"]] == [("deadline", " to ".join(edge[:2]))]


def test_a_guard_visits_a_node_of_high_priority_more_often(tmp_path):
    def mean_wait(priority):
        keys = ring_with(tmp_path, {"n": {"priority": priority}}) | GUARD
        return figures_of(mission("ring", keys, robots=1, duration=300))["nodes"]["n"]["average_idleness"] / priority

    assert mean_wait(8) < 0.6 * mean_wait(1)


@pytest.mark.parametrize(
    "sim",
    [
        {"loss": 1},
        {"events": [{"at": 20, "kill": "r2"}]},
        {"team": {"r1": {"robot": {"max_slope": 5, "max_step": 0.02}}, "r2": {"robot": {"max_speed": 0.4}}}},
    ],
    ids=["no network", "a dead robot", "a mixed team"],
)
@pytest.mark.slow
def test_guards_leave_no_node_out_that_they_can_reach(sim):
    run = mission("multi-floor-ramp" if "team" in sim else "ring", BRISK | GUARD, robots=3, duration=180, **sim)
    figures = figures_of(run)
    gaps = np.linalg.norm(run.site.positions - run.world.poses[1, :3], axis=1)
    blocked = {name for name, gap in zip(run.site.graph.nodes, gaps, strict=True) if gap < 3 and "events" in sim}
    assert figures["collisions"] == 0 and set(figures["unvisited"]) <= blocked


def test_a_guard_with_one_node_stays_on_it(tmp_path):
    figures = figures_of(mission_in(tmp_path, [], {"gate": (2, 2)}, {}, settings=GUARD, duration=60))
    assert (figures["worst_idleness"], figures["edges"]) == (pytest.approx(0, abs=0.2), [])


@given(st.integers(0, 2**32))
def test_two_moves_conflict_at_just_those_times_at_which_robots_on_them_would_meet(seed):
    rng = np.random.default_rng(seed)
    lines = [Polyline.through(np.column_stack([rng.uniform(0, 8, (2, 2)), np.zeros(2)])) for _ in range(2)]
    conflicts = find_conflicts(lines, np.array([line.length for line in lines]), 1.0, 0.5)
    counts, spans = bad_starts(conflicts, np.array([0]), np.array([20.0]))
    for start in np.arange(8, 32, 0.7):
        times = np.arange(max(start, 20), min(start + lines[1].length, 20 + lines[0].length), 0.05)
        gap = min((np.linalg.norm(np.subtract(lines[0].at(t - 20), lines[1].at(t - start))) for t in times), default=9)
        is_bad = counts[1] > 0 and spans[1, 0, 0] <= start <= spans[1, 0, 1]
        assert is_bad or gap > 0.5
        assert not is_bad or -lines[1].length <= start - 20 <= lines[0].length


def test_guards_in_one_lane_swap_tasks_and_do_not_push_each_other_along_it():
    run, giving_way = mission("corridor", BRISK | GUARD, robots=4, duration=150), []
    figures = figures_of(run, lambda _: giving_way.extend("giving way" in r.reason for r in run.robots.values()))
    assert (figures["interferences"], figures["unvisited"]) == (0, [])
    assert np.mean(giving_way) < 0.12
