"""Reads and writes graph files in the native JSON format, and reads both dialects of patrolling_sim's .graph."""

import difflib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from mapping.files import InputError, atomic_text_file, read_text
from mapping.settings import Section, explain
from mapping.spreadsheet import numbers, read_table
from planners.graph.model import MAX_NODES, Node, PatrolGraph
from planners.graph.rules import EdgeKeys, Rules
from protocol.messages import Name, NodeName, Position

_SAMPLE_COLUMNS = {"x": ("x",), "y": ("y",), "z": ("z",), "value": ("value", "rssi", "signal", "dbm")}


def read_graph(path: Path | str) -> PatrolGraph:
    """Read a connected graph, or raise `InputError`."""
    path = Path(path)
    parsers: dict[str, Callable[[str], PatrolGraph]] = {".json": partial(parse_native, folder=path.parent)}
    parse = (parsers | {".graph": _parse_words}).get(path.suffix.lower())
    if parse is None:
        raise InputError(
            f"{path}: unknown kind of graph; give .json or .graph, or waypoints as .csv, .xlsx, .yaml or .geojson"
        )
    text = read_text(path)
    try:
        graph = parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    main, *others = graph.components()
    if others:
        cut_off = [name for part in others for name in part]
        names = ", ".join(map(repr, cut_off[:8])) + (" and more" if len(cut_off) > 8 else "")
        raise InputError(f"{path}: the graph is not connected: no edges lead from {main[0]!r} to {names}; add some")
    try:
        graph.check_directions()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return graph


def write_graph(graph: PatrolGraph, path: Path | str) -> None:
    with atomic_text_file(Path(path)) as file:
        file.write(graph_text(graph))


def graph_text(graph: PatrolGraph) -> str:
    """Return the graph as native JSON, one item per line. It is marked with the lowest format that can hold it."""
    nodes = [native_fields(node) for node in graph]
    ruled = {ends: [*rule.ends, rule.given] for ends, rule in graph.edge_rules.items()}
    edges = [ruled.get(frozenset(ends), ends) for ends in graph.edges]
    rules = graph.rules.model_dump(include=set(Rules.LISTS), exclude_none=True)
    parts: dict[str, Any] = {"nodes": nodes, "edges": edges} | {key: rows for key, rows in rules.items() if rows}
    schedule = graph.rules.schedule
    version = 3 if graph.rules.needs_format_3 else 2 if len(parts) > 2 or any(len(node) > 3 for node in nodes) else 1
    blocks = [
        f'  "{key}": [\n' + ",\n".join(f"    {json.dumps(row, ensure_ascii=False)}" for row in rows) + "\n  ]"
        for key, rows in parts.items()
    ]
    blocks += [f'  "schedule": {schedule.model_dump_json(exclude_defaults=True)}'] if schedule else []
    return f'{{\n  "format": {version},\n' + ",\n".join(blocks) + "\n}\n"


def native_fields(node: Node) -> dict[str, Any]:
    """Return a node's JSON fields: its name, position and priority, and any others that are not at their default."""
    return {
        field.name: value
        for field in fields(node)
        if (value := getattr(node, field.name)) != field.default or field.name == "priority"
    }


class NativeNode(Section):
    """A place to visit. One with a `dwell`, a `heading` or an `action` is a checkpoint."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: NodeName
    position: Position = Field(description="On the floor, in metres of the map's frame")
    priority: float = Field(1.0, ge=1e-3, le=1e3, description="Idleness here runs this much faster than time")
    every_minutes: float | None = Field(None, ge=0.05, le=1e6, description="Visit it at least this often")
    dwell: float = Field(0.0, ge=0, le=3600, description="Stay this long, s")
    heading: float | None = Field(None, ge=-360, le=360, description="Face this way meanwhile, degrees from x")
    action: Name | None = Field(None, description="Have this carried out")
    action_timeout: float = Field(30.0, gt=0, le=3600, description="Give the action up after this, s")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.every_minutes and self.dwell >= 60 * self.every_minutes:
            raise ValueError(f"dwell ({self.dwell:g} s) must be shorter than every_minutes ({self.every_minutes:g})")
        if self.action is None and self.action_timeout != type(self).model_fields["action_timeout"].default:
            raise ValueError("action_timeout is given, and no action; give both or neither")
        return self

    @property
    def node(self) -> Node:
        return Node(**dict(self))


def checked_node(name: object, position: Sequence[Any], place: str, **more: Any) -> Node:
    """Validate a node from another format. Its height may be `None`, and is then NaN."""
    x, y, z = position
    try:
        checked = NativeNode.model_validate({"name": name, "position": (x, y, z or 0)} | more).node
    except ValidationError as error:
        raise InputError(f"{place}: {explain(error)}") from None
    return replace(checked, position=(*checked.position[:2], math.nan)) if z is None else checked


class _NativeGraph(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    nodes: list[NativeNode] = Field(max_length=MAX_NODES)
    edges: list[tuple[str, str, EdgeKeys]] = []

    @field_validator("edges", mode="before")
    @classmethod
    def _keys_are_optional(cls, edges: Any) -> Any:
        if not isinstance(edges, list):
            return edges
        for k, edge in enumerate(edges):
            if not isinstance(edge, list) or len(edge) < 2 or not all(isinstance(keys, dict) for keys in edge[2:]):
                raise ValueError(f'write edge {k} as ["a", "b"], or as ["a", "b", {{"every_minutes": 10}}]')
        return [[*edge, {}] if len(edge) == 2 else edge for edge in edges]


def parse_native(text: str, folder: Path) -> PatrolGraph:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError("not valid JSON") from None
    version = document.get("format") if isinstance(document, dict) else None
    if version not in (1, 2, 3):
        found = "none" if version is None else f"{version!r:.20}, perhaps from a newer patrold"
        raise InputError(f'a patrol graph needs "format": 1, 2 or 3, and this has {found}')
    # Unknown keys are allowed, as the user's own notes. But a misspelt "zones" must not be silently ignored.
    known = [key for key in (*Rules.LISTS, "schedule") if version >= 3 or key not in (*Rules.BUILDING, "schedule")]
    for key in document.keys() - {"nodes", *known}:
        for close in difflib.get_close_matches(key.lower(), known, 1, 0.8):
            raise InputError(f"unknown key {key!r}; did you mean {close!r}?")
    for layer in layers if isinstance(layers := document.get("layers"), list) else ():
        if isinstance(layer, dict) and isinstance(layer.get("samples"), str):
            layer["samples"] = _read_samples(folder / layer["samples"].replace("\0", ""))
    try:
        native = _NativeGraph.model_validate(document)
        lists = {
            key: document[key] for key in Rules.LISTS if key in document and (key in known or _is_ours(document, key))
        }
        edge_rules = [dict(keys, ends=(a, b)) for a, b, keys in native.edges if keys.given]
        rules = Rules.model_validate(lists | {"edge_rules": edge_rules, "schedule": _schedule_in(document)})
    except ValidationError as error:
        raise InputError(explain(error)) from None
    graph = PatrolGraph((node.node for node in native.nodes), ((a, b) for a, b, _ in native.edges), rules)
    graph.check_schedule()
    return graph


def _is_ours(document: dict[str, Any], key: str) -> bool:
    """Before format 3 a building's keys were free for a user's own notes, which they still are unless they fit."""
    try:
        Rules.model_validate({each: document[each] for each in {key, "levels"} & document.keys()})
    except ValidationError:
        return False
    return True


def _schedule_in(document: dict[str, Any]) -> Any:
    """Before format 3 this key was free for a user's own note, which it still is unless it looks like a schedule."""
    schedule = document.get("schedule")
    is_one = isinstance(schedule, dict) and ("time_zone" in schedule or isinstance(schedule.get("hours"), list))
    return schedule if is_one or document["format"] >= 3 else None


def _read_samples(path: Path) -> list[tuple[float, ...]]:
    text, samples = read_text(path), []
    try:
        table = read_table(text, _SAMPLE_COLUMNS, ("x", "y"))
        if not table or not (rows := table.rows):
            raise InputError("it needs a heading such as x,y,z,value, and a line for each sample")
        for row, values in zip(rows, numbers(rows, list(_SAMPLE_COLUMNS)), strict=True):
            if values.keys() != _SAMPLE_COLUMNS.keys():
                raise InputError(f"line {row.line}: a sample needs x, y, z and value")
            samples.append(tuple(values[column] for column in _SAMPLE_COLUMNS))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return samples


class _Words:
    """A tokenizer that reads a file word by word, and gives the line number in its errors."""

    def __init__(self, text: str) -> None:
        self.taken = 0
        self._line = 1
        self._words: Iterator[tuple[int, str]] = (
            (number, word) for number, line in enumerate(text.split("\n"), 1) for word in line.split()
        )

    def word(self, what: str) -> str:
        self._line, word = next(self._words, (self._line, ""))
        if not word:
            raise InputError(f"line {self._line}: truncated: the file ends where {what} should be")
        self.taken += 1
        return word

    def number(self, what: str) -> float:
        word = self.word(what)
        try:
            if abs(value := float(word)) < 1e8:
                return value
        except ValueError:
            pass
        raise InputError(f"line {self._line}: expected {what}, found {word!r:.30}")

    def whole(self, what: str) -> int:
        value = self.number(what)
        if value < 0 or value != math.floor(value):
            raise InputError(f"line {self._line}: expected {what}, a whole number, found {value}")
        return int(value)

    def end(self) -> None:
        if extra := next(self._words, None):
            raise InputError(f"line {extra[0]}: {extra[1]!r:.30} follows the last node; correct the count on line 1")


def _parse_words(text: str) -> PatrolGraph:
    """Parse a patrolling_sim .graph file.

    The file does not say whether it is in the 3D or the 2D dialect, so both are tried. If both fail, the error is that
    of the one that got further.
    """
    failures = []
    for flat in (False, True):
        words = _Words(text)
        try:
            nodes, edges = _parse_dialect(words, flat)
        except InputError as error:
            failures.append((words.taken, error))
        else:
            return PatrolGraph(nodes, edges)
    raise max(failures, key=lambda failure: failure[0])[1]


def _parse_dialect(words: _Words, flat: bool) -> tuple[list[Node], list[tuple[str, str]]]:
    count = words.whole("the number of nodes")
    _, _, scale = (words.number(what) for what in ("the width", "the height", "the scale"))
    left, bottom = (words.number("an offset"), words.number("an offset")) if flat else (0.0, 0.0)
    nodes, edges = [], []
    for _ in range(count):
        name = str(words.whole("a node's id"))
        x, y = (words.number(f"a coordinate of node {name}") * scale for _ in "xy")
        z = 0.0 if flat else words.number(f"the height of node {name}") * scale
        nodes.append(Node(name, (x + left, y + bottom, z)))
        for _ in range(words.whole(f"the degree of node {name}")):
            edges.append((name, str(words.whole(f"a neighbour of node {name}"))))
            words.word("a compass direction")
            words.number("an edge's cost")  # its unit varies from file to file, so edges are measured on the map
    words.end()
    return nodes, edges
