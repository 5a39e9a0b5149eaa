"""SEBS, the State Exchange Bayesian Strategy of Portugal and Rocha (2013), as a baseline."""

from collections.abc import Sequence

from planners.knowledge import Knowledge
from planners.strategies.base import Strategy

_NO_GAIN = 0.1
"""L: the likelihood of a move that gains nothing. It rises exponentially to 1 at the saturating gain, M."""


class Sebs(Strategy):
    """Moves to the neighbour with the highest posterior, given its gain (idleness over distance) and teammates' goals.

    Each teammate that is heading for a node halves its likelihood. The authors leave the saturating gain M to the user;
    here it is the highest gain seen so far, so that it suits any site.
    """

    resolves_conflicts = False

    def __init__(self, knowledge: Knowledge) -> None:
        super().__init__(knowledge)
        self._saturation = 1e-9

    def best_node(self, candidates: Sequence[str]) -> str:
        known = self.knowledge
        gains = {node: known.idleness_of(node) / self._edge_cost(node) for node in candidates}
        self._saturation = max(self._saturation, *gains.values())

        def posterior(node: str) -> float:
            rivals = sum(mate.goal == node for mate in known.team)
            return float(_NO_GAIN ** (1 - gains[node] / self._saturation) * 0.5**rivals)

        return max(candidates, key=posterior)

    def _edge_cost(self, node: str) -> float:
        graph, here = self.knowledge.site.graph, self.knowledge.node
        return max(1.0, graph.cost(here, node)) if graph.has_edge(here, node) else 1.0
