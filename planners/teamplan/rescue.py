"""The departure from the plan: when shared idleness shows a node to be overdue, somebody goes.

This holds whatever went wrong: a roster that robots disagree on, or an owner that talks but cannot move.
"""

from planners.knowledge import Knowledge
from planners.teamplan.agreement import Agreement
from planners.teamplan.design import TeamPlan

_GRACE = 12.0
"""Delay that is no cause for alarm, as metres of driving. Ten seconds for news to spread come on top."""


def overdue_node(
    known: Knowledge, plan: TeamPlan, since: float, agreement: Agreement, shunned: dict[str, float]
) -> int | None:
    """The node, if any, that it is this robot's turn to rescue. The plan has been in force `since` then.

    The closest robot's turn comes when a node has waited twice its interval, the next one's after a third, and so on.
    """
    roadmap, grace = plan.roadmap, 10 + _GRACE / known.tuning.robot.max_speed
    taken = {mate.goal for mate in known.team if known.now - mate.moved_at < grace}
    lateness = {}
    for node, interval in plan.intervals.items():
        name = roadmap.names[node]
        waited = min(known.idleness.age(name, known.now), known.now - since)
        if waited > 2 * interval + grace and name not in taken and shunned.get(name, 0) <= known.now:
            lateness[node] = (waited - interval) / (interval + grace)
    if not lateness:
        return None
    mine = roadmap.distances_from(known.position)
    theirs = [roadmap.distances_from(mate.position) for mate in agreement.teammates(plan)]
    due = [node for node, late in lateness.items() if sum(row[node] < mine[node] for row in theirs) + 1 <= late]
    return max(due, key=lambda node: known.idleness_of(roadmap.names[node]) / (mine[node] + _GRACE), default=None)
