"""Reads graphs from other tools, which may lack heights or edges: waypoints, Nav2 routes and Open-RMF graphs."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from mapping.files import InputError, read_text
from mapping.spreadsheet import has_heading
from mapping.workbook import read_sheets
from planners.graph.files import checked_node
from planners.graph.model import Node, PatrolGraph
from planners.graph.pose_lists import pose_table
from planners.graph.rules import NO_RULES, Rules
from planners.graph.tables import COLUMNS, nodes_of, parse_table


@dataclass(frozen=True)
class PartialGraph:
    """A graph that may still lack heights or edges, which `builders.waypoints.complete` fills in."""

    nodes: list[Node]
    """A height that was not given is NaN."""
    edges: list[tuple[str, str]] | None = None
    rules: Rules = NO_RULES
    notes: tuple[str, ...] = ()
    """What the user should know of how its file was read, such as the columns that were ignored."""

    @staticmethod
    def of(graph: PatrolGraph) -> "PartialGraph":
        return PartialGraph(list(graph), graph.edges, graph.rules)


def is_foreign_graph(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _PARSERS or (suffix == ".json" and '"FeatureCollection"' in read_text(path))


def read_foreign_graph(path: Path) -> PartialGraph:
    suffix = path.suffix.lower()
    text, notes = _sheet_of(path) if suffix == ".xlsx" else (read_text(path), [])
    try:
        partial_graph = _PARSERS.get(suffix, _parse_route_graph)(text)
        PatrolGraph(partial_graph.nodes, partial_graph.edges or ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(partial_graph, notes=(*notes, *partial_graph.notes))


def _sheet_of(path: Path) -> tuple[str, list[str]]:
    """Return the first sheet of a workbook that has waypoints, and a note that names any others."""
    sheets = read_sheets(path)
    first, *others = [name for name, text in sheets.items() if has_heading(text, COLUMNS, ("x", "y"))] or [""]
    if not first:
        return next(iter(sheets.values()), ""), []
    return sheets[first], [f"only the sheet {first!r} is read, and not {', '.join(map(repr, others))}"] * bool(others)


def _parse_table(text: str) -> PartialGraph:
    nodes, notes = parse_table(text)
    return PartialGraph(nodes, notes=tuple(notes))


def _parse_yaml(text: str) -> PartialGraph:
    """Several documents, as `ros2 topic echo` prints them, are read as one list."""
    try:
        documents = list(yaml.compose_all(text, yaml.SafeLoader))
        if any(isinstance(each, yaml.MappingNode) and _is_rmf(each) for each in documents):
            return _parse_rmf(yaml.safe_load(text))
        nodes, notes = nodes_of(pose_table(yaml.SequenceNode("", documents)))
    except (yaml.YAMLError, RecursionError) as error:
        line = mark.line + 1 if (mark := getattr(error, "problem_mark", None)) else 1
        raise InputError(f"line {line}: not valid YAML ({getattr(error, 'problem', None) or 'unreadable'})") from None
    return PartialGraph(nodes, notes=tuple(notes))


def _is_rmf(document: yaml.MappingNode) -> bool:
    keys = [key.value for key, _ in document.value]
    if "image" in keys and "resolution" in keys:
        raise InputError("this is a floor plan, not waypoints; give it as the map")
    return "levels" in keys


def _parse_route_graph(text: str) -> PartialGraph:
    """Parse a Nav2 route graph: GeoJSON points with an `id`, and lines with a `startid` and an `endid`."""
    nodes, edges = [], []
    try:
        for k, feature in enumerate(json.loads(text)["features"]):
            about, shape = feature["properties"], feature["geometry"]
            if shape["type"] == "Point":
                x, y, z = [*shape["coordinates"], None][:3]
                nodes.append(checked_node(about["id"], (x, y, z), f"feature {k}"))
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


def _parse_rmf(document: Any) -> PartialGraph:
    """Parse an Open-RMF nav graph, which has vertices and lanes for each level. Unique vertex names are kept."""
    nodes, edges = [], []
    try:
        levels = document["levels"]
        given = Counter(about.get("name") for level in levels.values() for _, _, about in level["vertices"])
        for title, level in levels.items():
            names = []
            for k, (x, y, about) in enumerate(level["vertices"]):
                names.append(str(about["name"]) if about.get("name") and given[about["name"]] == 1 else f"{title}-{k}")
                nodes.append(checked_node(names[-1], (x, y, level.get("elevation")), f"level {title}, vertex {k}"))
            edges += [(names[a], names[b]) for a, b, *_ in level.get("lanes") or ()]
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("not an Open-RMF nav graph: it needs levels, each with vertices and lanes") from None
    return PartialGraph(nodes, edges)


_PARSERS = dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), _parse_table) | {".geojson": _parse_route_graph}
_PARSERS |= dict.fromkeys((".yaml", ".yml"), _parse_yaml)
