"""Edits to a patrol graph, in the one format that the command line, the console and scenario files share."""

from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from mapping.files import InputError
from mapping.settings import Section, explain
from planners.graph.files import NativeNode, native_fields
from planners.graph.foreign_formats import PartialGraph
from planners.graph.model import Node
from planners.graph.rules import Rules
from protocol.messages import NodeName


class Edit(Section):
    """Add, change or remove one thing. Give exactly one of `node`, `zone` and `dock`."""

    node: NodeName | None = None
    zone: NodeName | None = None
    dock: NodeName | None = None
    set: dict[str, Any] = Field({}, description="Keys as in the graph file; `name` renames, and `false` unsets")
    remove: bool = False

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        if sum(name is not None for name in (self.node, self.zone, self.dock)) != 1:
            raise ValueError("give exactly one of node, zone and dock")
        if self.remove == bool(self.set):
            raise ValueError("give either set or remove")
        return self


def edited(partial_graph: PartialGraph, edit: Edit) -> PartialGraph:
    """Return the graph with the edit applied. A new or moved node has no edges until the builder adds them."""
    try:
        if edit.node is not None:
            return _with_node(partial_graph, edit, edit.node)
        kind, name = ("zone", edit.zone) if edit.zone is not None else ("dock", edit.dock)
        rules = partial_graph.rules.model_dump()
        rules[f"{kind}s"] = _changed(rules[f"{kind}s"], edit, kind, name or "")
        return PartialGraph(partial_graph.nodes, partial_graph.edges, Rules.model_validate(rules))
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _with_node(partial_graph: PartialGraph, edit: Edit, name: str) -> PartialGraph:
    rows = _changed([native_fields(node) for node in partial_graph.nodes], edit, "node", name)
    nodes: list[Node] = [NativeNode.model_validate(row).node for row in rows]
    new_name = str(edit.set.get("name", name))
    if sum(node.name == new_name for node in nodes) > 1:
        raise InputError(f"there is a node {new_name!r} already; choose another name")
    keeps_edges = not edit.remove and "position" not in edit.set
    edges = [
        (new_name if a == name else a, new_name if b == name else b)
        for a, b in partial_graph.edges or ()
        if keeps_edges or name not in (a, b)
    ]
    return PartialGraph(nodes, None if partial_graph.edges is None else edges, partial_graph.rules)


def _changed(rows: list[dict[str, Any]], edit: Edit, kind: str, name: str) -> list[dict[str, Any]]:
    if all(row["name"] != name for row in rows):
        where = "polygon" if kind == "zone" else "position"
        if where not in edit.set:
            raise InputError(f"there is no {kind} {name!r}" + f"; to add it, give its {where}" * (not edit.remove))
        rows = [*rows, {"name": name}]
    return [
        {key: value for key, value in (row | edit.set).items() if value is not False} if row["name"] == name else row
        for row in rows
        if not (edit.remove and row["name"] == name)
    ]
