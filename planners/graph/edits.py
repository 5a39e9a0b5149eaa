"""Edits to a patrol graph, in the one format that the command line, the console and scenario files share."""

from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from mapping.files import InputError
from mapping.settings import Section, explain
from planners.graph.files import NativeNode, native_fields
from planners.graph.model import Node
from planners.graph.partial import PartialGraph
from planners.graph.rules import EdgeKeys, EdgeRule, Rules
from planners.graph.schedule import Schedule
from protocol.messages import NodeName

NAMED_PARTS = "zone", "dock", "level", "door", "lift"
_PLACED_BY = {"zone": "polygon", "level": "elevation", "door": "ends"}


class Edit(Section):
    """Add, change or remove one thing. Give exactly one of the keys from `node` to `schedule`."""

    node: NodeName | None = None
    edge: tuple[NodeName, NodeName] | None = Field(None, description="The nodes at its ends")
    zone: NodeName | None = None
    dock: NodeName | None = None
    level: NodeName | None = None
    door: NodeName | None = None
    lift: NodeName | None = None
    schedule: Schedule | Literal["none"] | None = Field(None, description="A whole new one; it needs no `set`")
    set: dict[str, Any] = Field({}, description="Keys as in the graph file; `name` renames, and `false` unsets")
    remove: bool = False

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in ("node", "edge", *NAMED_PARTS, "schedule")) != 1:
            raise ValueError(f"give exactly one of node, edge, {', '.join(NAMED_PARTS)} and schedule")
        if self.schedule and (self.remove or self.set):
            raise ValueError('a schedule is given whole, and "none" removes it')
        if not self.schedule and self.remove == bool(self.set):
            raise ValueError("give either set or remove")
        return self


def edited(partial_graph: PartialGraph, edit: Edit) -> PartialGraph:
    """Return the graph with the edit applied.

    A new or moved node has no edges until the builder adds them, unless one of its edges has keys.
    """
    try:
        if edit.node is not None:
            return _with_node(partial_graph, edit, edit.node)
        if edit.schedule is not None:
            schedule = None if edit.schedule == "none" else edit.schedule
            return replace(partial_graph, rules=partial_graph.rules.model_copy(update={"schedule": schedule}))
        if edit.edge is not None:
            return _with_edge(partial_graph, edit, edit.edge)
        kind, name = next((kind, getattr(edit, kind)) for kind in NAMED_PARTS if getattr(edit, kind) is not None)
        rules = partial_graph.rules.model_dump()
        rules[f"{kind}s"] = _changed(rules[f"{kind}s"], edit, kind, name)
        return PartialGraph(partial_graph.nodes, partial_graph.edges, Rules.model_validate(rules))
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _with_node(partial_graph: PartialGraph, edit: Edit, name: str) -> PartialGraph:
    rows = _changed([native_fields(node) for node in partial_graph.nodes], edit, "node", name)
    nodes: list[Node] = [NativeNode.model_validate(row).node for row in rows]
    new_name = str(edit.set.get("name", name))
    if sum(node.name == new_name for node in nodes) > 1:
        raise InputError(f"there is a node {new_name!r} already; choose another name")

    def renamed(ends: tuple[str, str]) -> tuple[str, str]:
        return new_name if ends[0] == name else ends[0], new_name if ends[1] == name else ends[1]

    old_rules = partial_graph.rules.edge_rules
    keeps_edges = not edit.remove and ("position" not in edit.set or any(name in rule.ends for rule in old_rules))
    edges = [renamed(ends) for ends in partial_graph.edges or () if keeps_edges or name not in ends]
    edge_rules = tuple(rule.model_copy(update={"ends": renamed(rule.ends)}) for rule in old_rules)
    schedule = partial_graph.rules.schedule and partial_graph.rules.schedule.with_each(
        lambda hours: {"nodes": hours.nodes and tuple(new_name if each == name else each for each in hours.nodes)}
    )
    rules = partial_graph.rules.model_copy(update={"edge_rules": edge_rules, "schedule": schedule})
    return PartialGraph(nodes, None if partial_graph.edges is None else edges, rules)


def _with_edge(partial_graph: PartialGraph, edit: Edit, ends: tuple[str, str]) -> PartialGraph:
    for end in set(ends) - {node.name for node in partial_graph.nodes}:
        raise InputError(f"there is no node {end!r}; name an edge by the two nodes at its ends")
    if all(set(edge) != set(ends) for edge in partial_graph.edges or ()):
        raise InputError(f"no edge joins {ends[0]!r} and {ends[1]!r}; `patrolctl graph check --json` lists the edges")
    edges = [edge for edge in partial_graph.edges or () if not (edit.remove and set(edge) == set(ends))]
    old = next((rule for rule in partial_graph.rules.edge_rules if set(rule.ends) == set(ends)), None)
    given = (old.given if old and not edit.remove else {}) | edit.set
    keys = EdgeKeys.model_validate({key: value for key, value in given.items() if value is not False})
    ends = old.ends if old and "one_way" not in edit.set else ends
    edge_rules = [rule for rule in partial_graph.rules.edge_rules if set(rule.ends) != set(ends)]
    edge_rules += [EdgeRule(ends=ends, **dict(keys))] if keys.given else []
    rules = partial_graph.rules.model_copy(update={"edge_rules": tuple(edge_rules)})
    return PartialGraph(partial_graph.nodes, edges, rules)


def _changed(rows: list[dict[str, Any]], edit: Edit, kind: str, name: str) -> list[dict[str, Any]]:
    if all(row["name"] != name for row in rows):
        where = _PLACED_BY.get(kind, "position")
        if where not in edit.set:
            raise InputError(f"there is no {kind} {name!r}" + f"; to add it, give its {where}" * (not edit.remove))
        rows = [*rows, {"name": name}]
    return [
        {key: value for key, value in (row | edit.set).items() if value is not False or key == "keep_shut"}
        if row["name"] == name
        else row
        for row in rows
        if not (edit.remove and row["name"] == name)
    ]
