"""Turns the directed lanes of Nav2 and Open-RMF into edges and their rules."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from pydantic import ValidationError

from mapping.files import InputError
from mapping.settings import explain
from planners.graph.rules import EdgeRule

DirectedLane: TypeAlias = tuple[str, str, dict[str, Any]]
"""Where it starts and ends, and its speed limits as keys of an edge. A limit of 0 or `None` is no limit."""


def edges_and_rules(lanes: Iterable[DirectedLane]) -> tuple[list[tuple[str, str]], tuple[EdgeRule, ...]]:
    """A lane with no opposite is one-way. Where the two directions have different limits, the lower holds for both."""
    directed = {(a, b): {key: limit for key, limit in limits.items() if limit} for a, b, limits in lanes}
    rules: dict[frozenset[str], EdgeRule] = {}
    for (a, b), limits in directed.items():
        both = limits, directed.get((b, a), {})
        lower = {key: min(each[key] for each in both if key in each) for key in both[0] | both[1]}
        lower = {key: limit for key, limit in lower.items() if key != "speed_percent" or float(limit) < 100}
        try:
            rules.setdefault(frozenset((a, b)), EdgeRule(ends=(a, b), one_way=(b, a) not in directed, **lower))
        except ValidationError as error:
            raise InputError(f"the lane from {a!r} to {b!r}: {explain(error)}") from None
    return list(directed), tuple(rule for rule in rules.values() if rule.given)
