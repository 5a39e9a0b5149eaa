"""Compares versions of a patrol graph, and merges two that were edited apart from each other."""

from collections.abc import Collection
from typing import Any, TypeAlias

from pydantic import ValidationError

from mapping.files import InputError
from mapping.settings import explain
from planners.graph.partial import PartialGraph
from planners.graph.rules import EdgeRule, Rules
from planners.graph.zones import Zone

Parts: TypeAlias = dict[tuple[str, ...], Any]
"""Everything in a graph, by its kind and its name. An edge has the names of both its ends, and its rule or `True`."""
_MOST_NAMED = 8


def parts_of(graph: PartialGraph) -> Parts:
    parts: Parts = {("node", node.name): node for node in graph.nodes}
    parts |= {("edge", *sorted(ends)): True for ends in graph.edges or ()}
    for rule in graph.rules.edge_rules:
        if (key := ("edge", *sorted(rule.ends))) in parts:
            parts[key] = rule
    parts |= {("schedule",): graph.rules.schedule} if graph.rules.schedule else {}
    return parts | {(key[:-1], part.name): part for key in Rules.LISTS for part in getattr(graph.rules, key)}


def merged(base: Parts, mine: Parts, theirs: Parts) -> PartialGraph:
    """Return the graph that has the changes which both `mine` and `theirs` made to `base`.

    Raise `InputError` if both changed the same thing in different ways.
    """
    ours = {key for key in base | mine if base.get(key) != mine.get(key)}
    clashes = [key for key in sorted(ours) if theirs.get(key) not in (base.get(key), mine.get(key))]
    if clashes:
        raise InputError(f"both have changed {_listed([_named(key, base | mine | theirs) for key in clashes])}")
    parts = {key: part for key in theirs | mine if (part := (mine if key in ours else theirs).get(key))}
    edges = {key[1:]: part for key, part in parts.items() if all(("node", end) in parts for end in key[1:])}
    edges = {ends: part for ends, part in edges.items() if len(ends) == 2}
    lists = {kind: [part for key, part in parts.items() if key[0] == kind[:-1]] for kind in ("nodes", *Rules.LISTS)}
    nodes, edge_rules = lists.pop("nodes"), [part for part in edges.values() if isinstance(part, EdgeRule)]
    try:
        rules = Rules.model_validate(lists | {"edge_rules": edge_rules, "schedule": parts.get(("schedule",))})
    except ValidationError as error:
        raise InputError(f"their changes do not go together: {explain(error)}") from None
    return PartialGraph(nodes, [(a, b) for a, b in edges] or None, rules)


def differences(before: Parts, after: Parts) -> str:
    """Describe what has changed, zones first. Plain edges are left out, since the builder lays them."""
    both = before | after
    keys = [
        key for key in both if before.get(key) != after.get(key) and {before.get(key), after.get(key)} - {None, True}
    ]
    keys.sort(key=lambda key: key[0] != "zone")
    verbs = ("changed" if key in before and key in after else "added" if key in after else "removed" for key in keys)
    return _listed([f"{_named(key, both)} {verb}" for key, verb in zip(keys, verbs, strict=True)])


def _named(key: tuple[str, ...], parts: Parts) -> str:
    kind = f"{parts[key].kind} zone" if isinstance(parts[key], Zone) else key[0]
    return f"{kind} {' to '.join(map(repr, key[1:]))}".strip()


def _listed(items: Collection[str]) -> str:
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(list(items)[:_MOST_NAMED]) + more
