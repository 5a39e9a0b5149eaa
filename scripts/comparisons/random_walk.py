"""A baseline for the intruder: the least predictable patrol there is."""

from collections.abc import Sequence

from planners import Strategy


class RandomWalk(Strategy):
    def best_node(self, candidates: Sequence[str]) -> str:
        return candidates[int(self.knowledge.rng.integers(len(candidates)))]
