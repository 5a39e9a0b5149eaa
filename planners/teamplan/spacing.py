"""Even spacing on a shared tour: a robot that has caught up with the one ahead waits at its stop."""

from planners.knowledge import Knowledge
from planners.teamplan.tour_design import TeamPlan, Tour

_TOLERANCE = 0.9
"""A robot waits only if its gap to the one ahead is below this fraction of the even spacing.

If the full spacing were required, every delay of one robot would spread to all the others.
"""


def is_ahead_of_time(known: Knowledge, plan: TeamPlan, tour: Tour, stop: int) -> bool:
    speed, gaps = known.tuning.robot.max_speed, []
    for mate in known.team:
        intent = mate.intent
        if not (mate.path and intent and intent.plan == plan.digest) or intent.stop is None:
            continue
        if intent.stop < len(tour.stops) and known.now - mate.moved_at < tour.period:  # else it is stuck: pass it
            phase = tour.times[intent.stop] - mate.path.cost / speed
            # Of two robots at the very same stop, the one with the lower name counts as ahead.
            gaps.append((phase - tour.times[stop] + (0.01 if mate.name < known.robot else -0.01)) % tour.period)
    return min(gaps, default=tour.period) < _TOLERANCE * tour.period / tour.robots
