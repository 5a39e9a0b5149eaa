"""Reads graphs from other tools, which may lack heights or edges: waypoints, Nav2 routes and Open-RMF graphs."""

import json
import re
from dataclasses import replace
from pathlib import Path

import yaml

from mapping.files import InputError, read_text
from mapping.formats.rmf_building import is_building, parse_building
from mapping.formats.yaml_file import levels_document
from mapping.spreadsheet import has_heading
from mapping.workbook import read_sheets
from planners.graph.files import checked_node
from planners.graph.lanes import edges_and_rules
from planners.graph.model import PatrolGraph
from planners.graph.open_rmf import graph_of_building, parse_nav_graph
from planners.graph.partial import PartialGraph
from planners.graph.pose_lists import pose_table
from planners.graph.rules import NO_RULES, Rules
from planners.graph.tables import COLUMNS, nodes_of, parse_table


def is_foreign_graph(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _PARSERS or (suffix == ".json" and '"FeatureCollection"' in read_text(path))


def read_foreign_graph(path: Path, nav_graph: int | None = None, of_the_map: Rules = NO_RULES) -> PartialGraph:
    """`nav_graph` picks one graph of an Open-RMF building. `of_the_map` has the levels and lifts that the map names."""
    suffix = path.suffix.lower()
    text, notes = _sheet_of(path) if suffix == ".xlsx" else (read_text(path), [])
    document = levels_document(path) if re.search(r"^\W?levels\W?:", text, re.MULTILINE) else None
    building = parse_building(path, document) if document and is_building(document) else None
    try:
        if building:
            partial_graph = graph_of_building(building, nav_graph)
        elif document:
            partial_graph = parse_nav_graph(document, of_the_map)
        else:
            partial_graph = _PARSERS.get(suffix, _parse_route_graph)(text)
        PatrolGraph(partial_graph.nodes, partial_graph.edges or (), partial_graph.rules).check_directions()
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
            return parse_nav_graph(yaml.safe_load(text), NO_RULES)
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
    """Parse a Nav2 route graph: GeoJSON points with an `id`, and lines with a `startid` and an `endid`.

    Each line is one direction of a lane. Nav2 gives its `speed_limit` in percent, and its `abs_speed_limit` in m/s.
    """
    nodes, lanes = [], []
    try:
        for k, feature in enumerate(json.loads(text)["features"]):
            about, shape = feature["properties"], feature["geometry"]
            if shape["type"] == "Point":
                x, y, z = [*shape["coordinates"], None][:3]
                nodes.append(checked_node(about["id"], (x, y, z), f"feature {k}"))
            elif "startid" in about:
                more = about.get("metadata") or {}
                limits = {"max_speed": more.get("abs_speed_limit"), "speed_percent": more.get("speed_limit")}
                lanes.append((str(about["startid"]), str(about["endid"]), limits))
        edges, rules = edges_and_rules(lanes)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(
            "not a Nav2 route graph: it needs points with an id, and lines with a startid and an endid"
        ) from None
    return PartialGraph(nodes, edges, Rules(edge_rules=rules))


_PARSERS = dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), _parse_table) | {".geojson": _parse_route_graph}
_PARSERS |= dict.fromkeys((".yaml", ".yml"), _parse_yaml)
