"""Gathers what a robot knows into the input of the search: idleness, teammates' walks, and the places that press."""

import math
from collections.abc import Callable

import numpy as np

from mapping.kernels import Floats, Ints
from planners.guard.lookahead import LONGEST_WAIT, Outlook
from planners.guard.places import Places
from planners.guard.teammates import TheirWalk, announced_visits, meetings, rivals, their_walks
from planners.knowledge import Knowledge
from planners.teamplan.tour_cost import DEADLINE_SHARE

_MOST_PRESSING = _MOST_TARGETS = 8
_PATIENCE = 0.35
"""`Outlook.patience`, as a share of the typical interval between visits."""
_PATIENCE_STEPS = 1.2, 6.0
"""The bounds of that, in steps from node to node."""
_MEMORY_STEPS = 6.0
"""The typical interval is averaged over the time of this many steps."""
_NODE_OVERDUE, _EDGE_OVERDUE = 1.25, 3.5
"""A place presses once its idleness, weighted by its priority, is this many typical intervals."""
_OVERDUE_COST, _DEADLINE_COST = 40.0, 40.0
"""What lateness costs, where a typical visit is worth 2. For a deadline, this is the cost of one step's time.

For an overdue place it is that of one interval, times the square of the share of an interval that a step takes. Where
each robot has many nodes, chasing the latest of them would only make the others late.
"""


class Lookout:
    def __init__(self, known: Knowledge, places: Places, age_of: Callable[[str], float]) -> None:
        self._known, self._places, self._age_of = known, places, age_of
        self._interval, self._measured_at = 0.0, -math.inf
        is_node, priorities = np.arange(len(places.deadlines)) < len(places.numbers), places.network.priorities
        self._overdue = np.where(is_node, _NODE_OVERDUE, _EDGE_OVERDUE) / np.maximum(priorities, 1e-12)

    def outlook(self, node: int, appeal: Floats, has_stood: float) -> tuple[Outlook, Ints]:
        """Return the outlook of a robot that is at `node`, and some places that are worth heading for."""
        places, ages = self._places, self._ages()
        away, walks = places.time_to(node), their_walks(self._known, places)
        idleness = np.where(np.isfinite(away), places.network.priorities * ages, np.nan)
        self._measure_interval(float(np.nanmean(idleness[: len(places.numbers)])))
        patience = float(np.clip(_PATIENCE * self._interval, *np.multiply(_PATIENCE_STEPS, places.step_time)))
        announced = announced_visits(places, walks)
        pressing, due = self._pressing(walks, ages, away, announced[:, 0])
        lure = np.where(np.isinf(announced[:, 0]), np.nan_to_num(idleness) * appeal, 0.0) ** 2 / (away + patience)
        targets = np.argsort(-lure, kind="stable")[:_MOST_TARGETS]
        times = self._interval, patience, LONGEST_WAIT - has_stood
        outlook = Outlook(-ages, appeal, announced, *meetings(places, walks), pressing, due, *times)
        return outlook, np.concatenate([pressing, targets[lure[targets] > 0]])

    def needs(self) -> Floats:
        """Return each place's weighted idleness in typical intervals, up to 3."""
        idleness = self._places.network.priorities * self._ages()
        return np.minimum(idleness / max(self._interval, self._places.step_time), 3.0)

    def _ages(self) -> Floats:
        known, places, ages = self._known, self._places, np.zeros(len(self._overdue))
        ages[: len(places.numbers)] = list(map(self._age_of, places.numbers))
        ages[list(places.edges)] = [known.edge_idleness.age(key, known.now) for key in places.edges.values()]
        return ages

    def _measure_interval(self, mean_idleness: float) -> None:
        now, step_time = self._known.now, self._places.step_time
        weight = 1 - math.exp((self._measured_at - now) / (_MEMORY_STEPS * step_time))
        self._interval += weight * (max(2 * mean_idleness, step_time) - self._interval)
        self._measured_at = now

    def _pressing(self, walks: list[TheirWalk], ages: Floats, away: Floats, announced: Floats) -> tuple[Ints, Floats]:
        """Return the places that have a deadline or are overdue, and that fall to this robot, with `Outlook.due`.

        A place is left to a teammate that has announced a timely visit, or that is nearer and can still be there in
        time. For each typical interval that a place is late, one such teammate is no longer relied on.
        """
        places, interval = self._places, self._interval
        periods, limits = DEADLINE_SHARE * places.deadlines, self._overdue * interval
        is_overdue = ages + np.minimum(away, interval) > limits
        which = np.flatnonzero(np.isfinite(away) & (np.isfinite(periods) | is_overdue))
        if not len(which):
            return which, np.empty((0, 3))
        periods, mine = periods[which], away[which]
        due = np.where(np.isfinite(periods), periods, limits[which]) - ages[which]
        in_time = np.maximum(due, mine)
        others = np.where(announced[which] <= in_time, 1, rivals(places, walks, which, mine, in_time))
        chosen = np.flatnonzero(others <= np.maximum(-due, 0) // interval)
        chosen = chosen[np.lexsort(((due - mine)[chosen], np.isinf(periods[chosen])))][:_MOST_PRESSING]
        of_overdue = _OVERDUE_COST * (places.step_time / interval) ** 2 / interval
        costs = np.where(np.isfinite(periods), _DEADLINE_COST / places.step_time, of_overdue)
        return which[chosen], np.column_stack([due, periods, costs])[chosen]
