"""The cost of a tour: the idleness that its nodes would have, allowing for cut corners and for the time to turn.

A tour is a cycle of stops. The robot goes from each to the next by the shortest legs, and so also visits the nodes on
the way. Only arithmetic and square roots are used, because they give bit-identical results on every machine.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, inlined, kernel
from planners.graph import Node
from planners.navigation.cornering import SHARPEST, turning_radius
from planners.settings import Tuning
from planners.teamplan.roadmap import Legs

DEADLINE_SHARE = 0.75
"""A plan aims to revisit a node within this fraction of its deadline, leaving the rest for unforeseen delays."""
_TURN_TIME, _ACTION_TIME = 2.0, 5.0
"""The expected time to turn to a checkpoint's heading, and to run its action, s."""
_SHARPEST_BEND = round(math.sin(SHARPEST / 2), 3)
_ROUNDED = 0.85
"""The share of corners that leave room for an arc. The arc is longer than the corner, but the robot need not stop."""


class Demands(NamedTuple):
    """Each node's priority, deadline and expected stay. Times are in seconds."""

    priorities: Floats
    deadlines: Floats
    stays: Floats


def make_demands(nodes: Iterable[Node]) -> Demands:
    def stay(node: Node) -> float:
        acting = min(node.action_timeout, _ACTION_TIME) if node.action else 0.0
        return _TURN_TIME * (node.heading is not None) + max(node.dwell, acting)

    return Demands(*np.array([(node.priority, node.deadline, stay(node)) for node in nodes], np.float64).T.copy())


class MotionModel(NamedTuple):
    speed: float
    turn_rate: float
    acceleration: float
    reverse: bool
    turning_radius: float
    visit_radius: float
    meeting: float
    """Seconds lost on average in passing a node that belongs to another tour."""


def motion_model(tuning: Tuning) -> MotionModel:
    robot = tuning.robot
    return MotionModel(
        speed=robot.max_speed,
        turn_rate=robot.max_turn_rate,
        acceleration=robot.max_acceleration,
        reverse=robot.reverse,
        turning_radius=turning_radius(robot),
        visit_radius=0.85 * tuning.patrol.visit_radius,
        meeting=robot.safety_distance / robot.max_speed + 1,
    )


class LapScratch(NamedTuple):
    """Scratch arrays for simulating one lap of a tour."""

    legs: Ints
    times: Floats
    """When the robot is at the end of each of `legs`."""
    dwells: Floats
    owned: Ints
    """1 for a node that is a stop of the tour being walked, and 0 otherwise."""
    last: Floats
    longest: Floats


def make_ledger(nodes: int) -> LapScratch:
    steps = 6 * nodes + 16
    return LapScratch(
        np.zeros(steps, np.int32), np.zeros(steps), np.zeros(steps), np.zeros(nodes, np.int8), *np.zeros((2, nodes))
    )


@inlined
def corner(legs: Legs, pace: MotionModel, leg: int, onward: int) -> tuple[float, float]:
    """Return the time that the corner between two legs adds, and the time spent inside its node's radius, s.

    The first is often negative, since the robot only touches the radius.
    """
    cos = legs.arriving[leg, 0] * legs.leaving[onward, 0] + legs.arriving[leg, 1] * legs.leaving[onward, 1]
    bend = math.sqrt(max(0.0, 1 - cos) / 2)  # the sine of half the turn: 0 straight on, 1 straight back
    depth = min(pace.visit_radius, 0.45 * legs.length[leg], 0.45 * legs.length[onward])
    turn = math.pi * (min(bend, math.sqrt(max(0.0, 1 + cos) / 2)) if pace.reverse else bend) * 0.7
    lost = bend * (turn / pace.turn_rate + pace.speed / pace.acceleration)
    if bend < _SHARPEST_BEND:
        lost += _ROUNDED * (0.45 * bend * bend * bend * pace.turning_radius / pace.speed - lost)
    return lost - 2 * depth * bend / pace.speed, 2 * depth * (1 - bend) / pace.speed


@inlined
def walk(legs: Legs, pace: MotionModel, demands: Demands, ledger: LapScratch, stops: Ints, size: int) -> int:
    """Simulate one lap, writing its legs and times into the ledger. Return the number of legs, or -1 if too many."""
    count = 0
    for k in range(size):
        node, target = stops[k], stops[k + 1 if k + 1 < size else 0]
        while node != target:
            if count == len(ledger.legs):
                return -1
            ledger.legs[count] = legs.first[node, target]
            node = legs.to[ledger.legs[count]]
            count += 1
    time = 0.0
    for k in range(count):
        leg = ledger.legs[k]
        turning, inside = corner(legs, pace, leg, ledger.legs[k + 1 if k + 1 < count else 0])
        time += legs.length[leg] / pace.speed + turning
        time += pace.meeting * (ledger.owned[legs.to[leg]] == 0)
        for other in legs.passed_nodes[leg]:
            if other >= 0 and ledger.owned[other] == 0:
                time += pace.meeting / 2
        stay = demands.stays[legs.to[leg]] * ledger.owned[legs.to[leg]]
        time += stay
        ledger.times[k], ledger.dwells[k] = time, inside + stay
    return count


@inlined
def own(ledger: LapScratch, stops: Ints, size: int, flag: int) -> None:
    for k in range(size):
        ledger.owned[stops[k]] = flag


@inlined
def tardiness(demands: Demands, node: int, gap: float) -> float:
    """Return the penalty, as idleness, for a gap between visits that comes too near the node's deadline.

    It is scaled by the number of nodes, so that it outweighs any gain at all the others.
    """
    return 2.0 * len(demands.deadlines) * max(0.0, gap - DEADLINE_SHARE * demands.deadlines[node])


@inlined
def rate_tour(
    legs: Legs, pace: MotionModel, demands: Demands, ledger: LapScratch, stops: Ints, size: int
) -> tuple[float, float]:
    """Return the sums over the tour's nodes of their average idleness, and of their worst idleness to the power 8."""
    own(ledger, stops, size, 1)
    count = walk(legs, pace, demands, ledger, stops, size)
    average = worst = 0.0 if count >= 0 else math.inf
    period = ledger.times[count - 1] if count > 0 else 0.0
    for k in range(count):
        node = legs.to[ledger.legs[k]]
        ledger.last[node], ledger.longest[node] = ledger.times[k] - period, 0.0
    for k in range(count):
        node = legs.to[ledger.legs[k]]
        gap = max(0.0, ledger.times[k] - ledger.last[node] - ledger.dwells[k])
        average += ledger.owned[node] * demands.priorities[node] * gap * gap / (2 * period)
        ledger.last[node], ledger.longest[node] = ledger.times[k], max(ledger.longest[node], gap)
    for k in range(size):
        if count > 0 and ledger.owned[stops[k]]:
            peak = demands.priorities[stops[k]] * ledger.longest[stops[k]]
            average += tardiness(demands, stops[k], ledger.longest[stops[k]])
            worst += ((peak * peak) * (peak * peak)) * ((peak * peak) * (peak * peak))
        ledger.owned[stops[k]] = 0
    return average, worst


@inlined
def objective(average: float, worst: float) -> float:
    """Return the objective to minimize: the average idleness times the square root of the worst.

    The arguments are the sums from `rate_tour`, so the worst is a soft maximum (the 8-norm) over the nodes.
    """
    return (max(0.0, average) + 1e-3) * math.sqrt(math.sqrt(math.sqrt(math.sqrt(max(0.0, worst) + 1e-3))))


@kernel
def timetable(
    legs: Legs, pace: MotionModel, demands: Demands, ledger: LapScratch, stops: Ints
) -> tuple[Ints, Floats, float, float]:
    """Return the tour's own nodes in the order visited in one lap, the visit times, and the two sums of `rate_tour`."""
    average, worst = rate_tour(legs, pace, demands, ledger, stops, len(stops))
    own(ledger, stops, len(stops), 1)
    count = walk(legs, pace, demands, ledger, stops, len(stops))
    nodes = legs.to[ledger.legs[:count]]
    kept = ledger.owned[nodes] == 1
    own(ledger, stops, len(stops), 0)
    return nodes[kept], ledger.times[:count][kept], average, worst
