"""Judges the patrol and the charging by the simulator's truth."""

import itertools
import math
from collections import Counter
from typing import Any

from ros2_trials.layout import NODES
from ros2_trials.testbed import Testbed, Truth

_VISIT_RADIUS = 0.55
"""patrold's own radius, with room for the localizer's error, m."""
_LEAST_VISITS, _LEAST_RECHARGE = 2, 0.2
_LONGEST_TICK = 0.5
"""A simulator that stalls for longer than this makes every reading stale, so the trial's timings mean nothing, s."""


def judge(testbed: Testbed, start: float) -> dict[str, Any]:
    traces = {name: testbed.since(name, start) for name in testbed.truth}
    visits = Counter(node for trace in traces.values() for node, _ in _visits(trace))
    for node in NODES:
        testbed.expect(visits[node] >= _LEAST_VISITS, f"{node} is visited {visits[node]} times")
    tick = max(b.at - a.at for trace in traces.values() for a, b in itertools.pairwise(trace))
    testbed.expect(tick <= _LONGEST_TICK, f"the simulator stalls for {tick:.1f} s; run the trial on a quieter machine")
    return {
        "longest_tick": round(tick, 3),
        "visits": {node: visits[node] for node in NODES},
        "robots": {name: _judge_robot(testbed, name, trace) for name, trace in traces.items()},
    }


def _judge_robot(testbed: Testbed, name: str, trace: list[Truth]) -> dict[str, Any]:
    stays = [list(stay) for is_docked, stay in itertools.groupby(trace, lambda each: each.is_docked) if is_docked]
    recharges = [stay for stay in stays if stay[-1].charge - stay[0].charge >= _LEAST_RECHARGE]
    afterwards = {node for node, at in _visits(trace) if recharges and at > recharges[0][-1].at}
    clearance, charge = min(each.clearance for each in trace), min(each.charge for each in trace)
    testbed.expect(clearance > 0, f"{name} touches something")
    testbed.expect(charge > 0, f"{name}'s battery runs flat")
    testbed.expect(recharges, f"{name} never recharges")
    testbed.expect(len(afterwards) >= _LEAST_VISITS, f"{name} does not patrol again after recharging")
    testbed.expect(not trace[-1].failures, f"{trace[-1].failures} of {name}'s docking goals are refused or fail")
    return {
        "metres": round(sum(math.dist((a.x, a.y), (b.x, b.y)) for a, b in itertools.pairwise(trace)), 1),
        "least_clearance": clearance,
        "least_charge": charge,
        "recharges": len(recharges),
        "cancelled_goals": trace[-1].cancellations,
        "stale_commands": trace[-1].stale_commands,
    }


def _visits(trace: list[Truth]) -> list[tuple[str, float]]:
    """Return each node reached, with the time. A robot must reach another node before the same one counts again."""
    near = [(node, at.at) for at in trace for node, xy in NODES.items() if math.dist(xy, (at.x, at.y)) <= _VISIT_RADIUS]
    return [next(run) for _, run in itertools.groupby(near, lambda each: each[0])]
