"""Reads graphs from other tools, which may lack heights or edges: waypoint tables, Nav2 routes and Open-RMF graphs."""

import json
import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from mapping.files import InputError, read_text
from mapping.settings import explain
from mapping.spreadsheet import Row, numbers, read_table, split
from planners.graph.files import NativeNode
from planners.graph.model import Node, PatrolGraph
from planners.graph.rules import NO_RULES, Rules

_COLUMNS = {
    "name": ("name", "waypoint", "label", "id", "node", "place"),
    "x": ("x", "easting", "east"),
    "y": ("y", "northing", "north"),
    "z": ("z", "height", "elevation", "altitude"),
    "priority": ("priority", "weight"),
    "every_minutes": ("every_minutes",),
    "dwell": ("dwell_seconds",),
    "heading": ("heading_degrees",),
    "action": ("checkpoint_action",),
}
"""The accepted column titles for each field.

A plain "heading" or "action" column is ignored on purpose, because tables often use those titles for other things.
"""
_NUMBERS = [column for column in _COLUMNS if column not in ("name", "action")]


@dataclass(frozen=True)
class PartialGraph:
    """A graph that may still lack heights or edges, which `builders.waypoints.complete` fills in."""

    nodes: list[Node]
    """A height that was not given is NaN."""
    edges: list[tuple[str, str]] | None = None
    rules: Rules = NO_RULES

    @staticmethod
    def of(graph: PatrolGraph) -> "PartialGraph":
        return PartialGraph(list(graph), graph.edges, graph.rules)


def is_foreign_graph(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _PARSERS or (suffix == ".json" and '"FeatureCollection"' in read_text(path))


def read_foreign_graph(path: Path) -> PartialGraph:
    text = read_text(path)
    try:
        partial_graph = _PARSERS.get(path.suffix.lower(), _parse_route_graph)(text)
        PatrolGraph(partial_graph.nodes, partial_graph.edges or ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return partial_graph


def _node(name: object, x: Any, y: Any, z: Any, place: str, **more: Any) -> Node:
    try:
        checked = NativeNode.model_validate({"name": name, "position": (x, y, z or 0)} | more).node
    except ValidationError as error:
        raise InputError(f"{place}: {explain(error)}") from None
    return replace(checked, position=(*checked.position[:2], math.nan)) if z is None else checked


def _parse_table(text: str) -> PartialGraph:
    rows = read_table(text, _COLUMNS, ("x", "y"))
    rows = _headless_rows(text) if rows is None else rows
    nodes = []
    for k, (row, values) in enumerate(zip(rows, numbers(rows, _NUMBERS), strict=True), 1):
        if not values.keys() >= {"x", "y"}:
            raise InputError(f"line {row.line}: a waypoint needs both x and y")
        name = row.cells.get("name") or f"wp{k}"
        x, y, z, action = values.pop("x"), values.pop("y"), values.pop("z", None), row.cells.get("action") or None
        nodes.append(_node(name, x, y, z, f"line {row.line}", action=action, **values))
    return PartialGraph(nodes)


def _headless_rows(text: str) -> list[Row]:
    """Read a table that has no header line. Only `name, x, y, z` and `x, y, z` can be recognized safely."""
    for separator in ";\t, ":
        rows = split(text, separator)
        for names in (("name", "x", "y", "z"), ("x", "y", "z")):
            if rows and all(len(cells) == len(names) and any(map(str.isdigit, cells[-1])) for _, cells in rows):
                starts_with_words = any(character.isalpha() for character in rows[0][1][0])
                if starts_with_words == (names[0] == "name"):
                    return [Row(line, dict(zip(names, cells, strict=True))) for line, cells in rows]
    raise InputError(
        "no line names the columns; begin the table with one such as name,x,y,z, in metres of the map's frame"
    )


def _parse_route_graph(text: str) -> PartialGraph:
    """Parse a Nav2 route graph: GeoJSON points with an `id`, and lines with a `startid` and an `endid`."""
    nodes, edges = [], []
    try:
        for k, feature in enumerate(json.loads(text)["features"]):
            about, shape = feature["properties"], feature["geometry"]
            if shape["type"] == "Point":
                x, y, z = [*shape["coordinates"], None][:3]
                nodes.append(_node(about["id"], x, y, z, f"feature {k}"))
            elif "startid" in about:
                edges.append((str(about["startid"]), str(about["endid"])))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(
            "not a Nav2 route graph: it needs points with an id, and lines with a startid and an endid"
        ) from None
    return PartialGraph(nodes, edges)


def _parse_rmf(text: str) -> PartialGraph:
    """Parse an Open-RMF nav graph, which has vertices and lanes for each level. Unique vertex names are kept."""
    nodes, edges = [], []
    try:
        levels = yaml.safe_load(text)["levels"]
        given = Counter(about.get("name") for level in levels.values() for _, _, about in level["vertices"])
        for title, level in levels.items():
            names = []
            for k, (x, y, about) in enumerate(level["vertices"]):
                names.append(str(about["name"]) if about.get("name") and given[about["name"]] == 1 else f"{title}-{k}")
                nodes.append(_node(names[-1], x, y, level.get("elevation"), f"level {title}, vertex {k}"))
            edges += [(names[a], names[b]) for a, b, *_ in level.get("lanes") or ()]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: not valid YAML ({error.problem})") from None
    except (yaml.YAMLError, KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("not an Open-RMF nav graph: it needs levels, each with vertices and lanes") from None
    return PartialGraph(nodes, edges)


_PARSERS = dict.fromkeys((".csv", ".tsv", ".txt"), _parse_table) | {".geojson": _parse_route_graph}
_PARSERS |= dict.fromkeys((".yaml", ".yml"), _parse_rmf)
