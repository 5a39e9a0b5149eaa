"""Predicts whether a team will meet a site's visit deadlines, from the plan that it would follow."""

import math
from collections.abc import Sequence

from planners.site import Site
from planners.teamplan.current_plan import ability_on, plan_among
from planners.teamplan.roadmap import build_roadmap
from planners.teamplan.tour_design import design_tours
from planners.teamplan.work_sharing import Worker


def late_nodes(team: Sequence[Site]) -> dict[str, float]:
    """Return the nodes that would miss their deadlines, each with its longest gap between visits, s.

    `team` holds each robot's site.
    """
    abilities, gaps = [ability_on(site, site.anchors) for site in team], dict[str, float]()
    for k in {ability: k for k, ability in enumerate(abilities)}.values():
        site, others = team[k], [Worker(ability, None) for ability in abilities[:k] + abilities[k + 1 :]]
        roadmap = build_roadmap(site, site.tuning, ())
        part = int(roadmap.part[0])
        if len(set(abilities)) > 1:
            plan = plan_among(roadmap, part, Worker(abilities[k], None), others, ring_only=False)
        else:
            plan = design_tours(roadmap, site.tuning, part, len(team))
        gaps |= {roadmap.names[node]: tour.longest_gap(node) for tour in plan.tours for node in tour.stops}
    waits = ((node, gaps.get(node.name, math.inf)) for node in team[0].whole_graph)
    return {node.name: wait for node, wait in waits if wait > node.deadline}
