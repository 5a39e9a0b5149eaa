"""Makes patrol graphs of Open-RMF's lanes, from a `*.building.yaml` or from a nav graph that was generated from one."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mapping.building import Door, Lift
from mapping.files import InputError
from mapping.formats.level_list import parse_level_list
from mapping.formats.rmf_building import Building, DrawnLevel, is_building, parse_building
from mapping.formats.yaml_file import levels_document
from mapping.settings import Corner, explain
from planners.graph.files import checked_node
from planners.graph.lanes import DirectedLane, edges_and_rules
from planners.graph.model import Node
from planners.graph.partial import PartialGraph
from planners.graph.rules import NO_RULES, Rules
from planners.graph.zones import distance_to_outline

_OFF_THE_EDGE = 0.2
"""A vertex that is no further than this from a floor is kept, m."""


@dataclass
class _Vertex:
    level: str
    number: int
    name: str
    position: tuple[float, float, float | None]
    lift: str | None
    """The lift whose car it lies in, if any."""
    exits: list[tuple["_Vertex", float | None]] = field(default_factory=list)
    """Where its lanes lead, each with its speed limit."""


def rules_of_map(path: Path) -> Rules:
    """Return the levels, doors and lifts that a map file names. Most maps name none."""
    if (document := levels_document(path)) is None:
        return NO_RULES
    if not is_building(document):
        return Rules(levels=tuple(parse_level_list(path, document)))
    building = parse_building(path, document)
    try:
        return _rules_of(building)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def graph_of_building(building: Building, number: int | None) -> PartialGraph:
    sizes = Counter(lane.keys.get("graph_idx", 0) for level in building.levels for lane in level.lanes)
    choices = ", ".join(f"{k} ({sizes[k]} lanes)" for k in sorted(sizes, key=str))
    if not sizes:
        raise InputError("the building has no lanes; draw some, or make a graph with `patrolctl graph build --cover`")
    if number is not None and number not in sizes:
        raise InputError(f"the building has no graph {number}; choose among {choices}")
    chosen = max(sorted(sizes, key=str), key=sizes.__getitem__) if number is None else number
    note = f"graph {chosen} is patrolled; --nav-graph (site.nav_graph) chooses among {choices}"
    notes = [note] * (number is None and len(sizes) > 1)
    vertices = [vertex for level in building.levels for vertex in _vertices(level, chosen, building.lifts, notes)]
    if any(vertex.keys.get("is_charger") for level in building.levels for vertex in level.vertices):
        notes.append("its chargers are not made docks; add those with `patrolctl graph edit --dock`")
    return _graph(vertices, _rules_of(building), notes)


def _vertices(level: DrawnLevel, graph: int, lifts: Sequence[Lift], notes: list[str]) -> list[_Vertex]:
    """Return the vertices of one graph on a level. Open-RMF allows them off the floor, where no robot could drive."""
    title, lanes = level.level.name, [lane for lane in level.lanes if lane.keys.get("graph_idx", 0) == graph]
    vertices: dict[int, _Vertex] = {}
    for k in sorted({end for lane in lanes for end in lane[:2]}):
        at, name, _ = level.vertices[k]
        if (lift := _lift_at(lifts, title, at)) or _is_on_the_floor(level, at):
            vertices[k] = _Vertex(title, k, name, (*at, level.level.elevation), lift)
        else:
            notes.append(f"level {title}, vertex {name or k} is on no floor, so it is left out with its lanes")
    for a, b, keys in (lane for lane in lanes if lane.start in vertices and lane.end in vertices):
        for start, end in [(a, b), *[(b, a)] * bool(keys.get("bidirectional"))]:
            vertices[start].exits.append((vertices[end], keys.get("speed_limit")))
    return list(vertices.values())


def _is_on_the_floor(level: DrawnLevel, at: Corner) -> bool:
    def depth_in(polygons: list[list[Corner]]) -> float:
        depths = (-distance_to_outline(each, np.array([at]))[0] for each in polygons if len(each) > 2)
        return float(max(depths, default=-math.inf))

    return (not level.floors or depth_in(level.floors) > -_OFF_THE_EDGE) and depth_in(level.holes) < _OFF_THE_EDGE


def parse_nav_graph(document: Any, of_the_map: Rules) -> PartialGraph:
    """A nav graph has no elevations, and does not say where a lift's doors are. Both must come from the map."""
    vertices, door_names, known = [], set(), {level.name: level.elevation for level in of_the_map.levels}
    try:
        for title, level in document["levels"].items():
            z = level.get("elevation", known.get(str(title)))
            own = [
                _Vertex(str(title), k, str(about.get("name") or ""), (x, y, z), about.get("lift"))
                for k, (x, y, about) in enumerate(level["vertices"])
            ]
            for a, b, *more in level.get("lanes") or ():
                about = next(iter(more), None) or {}
                own[a].exits.append((own[b], about.get("speed_limit")))
                door_names |= {str(about["door_name"])} if about.get("door_name") else set()
            vertices += own
        doors = of_the_map.doors or tuple(
            Door(
                name=name, ends=door["endpoints"], level=door["map"] if door["map"] in known else None, keep_shut=False
            )
            for name, door in (document.get("doors") or {}).items()
            if str(name) in door_names
        )
    except ValidationError as error:
        raise InputError(f"doors: {explain(error)}") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("not an Open-RMF nav graph: it needs levels, each with vertices and lanes") from None
    cure = "give the *.building.yaml as the map, or add them with `patrolctl graph edit`"
    lifts = {str(vertex.lift) for vertex in vertices if vertex.lift} - {lift.name for lift in of_the_map.lifts}
    notes = [
        f"it does not say where the {kind} {', '.join(map(repr, sorted(names)))} open, so they are not used; {cure}"
        for kind, names in (("doors", door_names - {door.name for door in doors}), ("lifts", lifts))
        if names
    ]
    return _graph(vertices, of_the_map.model_copy(update={"doors": doors}), notes)


def _rules_of(building: Building) -> Rules:
    try:
        levels = tuple(level.level for level in building.levels)
        return Rules(levels=levels, doors=tuple(building.doors), lifts=tuple(building.lifts))
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _lift_at(lifts: Sequence[Lift], level: str, at: Corner) -> str | None:
    for lift in (lift for lift in lifts if any(stop.level == level for stop in lift.stops)):
        cos, sin = math.cos(math.radians(lift.heading)), math.sin(math.radians(lift.heading))
        dx, dy = at[0] - lift.position[0], at[1] - lift.position[1]
        if abs(cos * dy - sin * dx) < lift.size[0] / 2 and abs(cos * dx + sin * dy) < lift.size[1] / 2:
            return lift.name
    return None


def _graph(vertices: list[_Vertex], rules: Rules, notes: list[str]) -> PartialGraph:
    """A vertex in a lift is no place to patrol. The vertices that its lanes join are joined across the levels."""
    given = Counter(vertex.name for vertex in vertices)
    for vertex in vertices:
        if not vertex.name or given[vertex.name] > 1:
            vertex.name = f"{vertex.level}-{vertex.number}"
    nodes: list[Node] = [
        checked_node(vertex.name, vertex.position, f"level {vertex.level}, vertex {vertex.number}")
        for vertex in vertices
        if not vertex.lift
    ]
    lanes: list[DirectedLane] = []
    into, out_of = defaultdict(list), defaultdict(list)
    for start in vertices:
        for end, limit in start.exits:
            if not start.lift and not end.lift:
                lanes.append((start.name, end.name, {"max_speed": limit}))
            elif end.lift and not start.lift:
                into[end.lift].append(start)
            elif start.lift and not end.lift:
                out_of[start.lift].append(end)
    try:
        edges, edge_rules = edges_and_rules(lanes)
    except (TypeError, ValueError) as error:
        raise InputError(str(error) if isinstance(error, InputError) else "a lane's speed_limit is no number") from None
    rides = [(a.name, b.name) for lift in into for a, b in product(into[lift], out_of[lift]) if a.level != b.level]
    return PartialGraph(nodes, edges + rides, rules.model_copy(update={"edge_rules": edge_rules}), tuple(notes))
