"""Graph files: the native JSON, and both dialects of patrolling_sim's .graph."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mapping.files import InputError, read_text, replacing
from mapping.settings import Section, explain
from planners.graph.model import MAX_NODES, Node, PatrolGraph
from protocol.messages import NodeName, Position

FORMAT = 1


def read_graph(path: Path | str) -> PatrolGraph:
    """Read a connected graph, or raise `InputError`."""
    path = Path(path)
    parse = {".json": _parse_native, ".graph": _parse_words}.get(path.suffix.lower())
    if parse is None:
        raise InputError(
            f"{path}: unknown kind of graph; give .json, .graph, .csv (waypoints), .geojson (Nav2) or .yaml (Open-RMF)"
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
    return graph


def write_graph(graph: PatrolGraph, path: Path | str) -> None:
    with replacing(Path(path)) as file:
        file.write(graph_text(graph))


def graph_text(graph: PatrolGraph) -> str:
    """The native format, a node or an edge to a line."""
    nodes = [{"name": node.name, "position": node.position, "priority": node.priority} for node in graph]
    blocks = [",\n".join(f"    {json.dumps(row, ensure_ascii=False)}" for row in rows) for rows in (nodes, graph.edges)]
    return f'{{\n  "format": {FORMAT},\n  "nodes": [\n{blocks[0]}\n  ],\n  "edges": [\n{blocks[1]}\n  ]\n}}\n'


class NativeNode(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: NodeName
    position: Position
    priority: float = Field(1.0, ge=1e-3, le=1e3)


class _NativeGraph(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    nodes: list[NativeNode] = Field(max_length=MAX_NODES)
    edges: list[tuple[str, str]] = []


def _parse_native(text: str) -> PatrolGraph:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError("not valid JSON") from None
    version = document.get("format") if isinstance(document, dict) else None
    if version != FORMAT:
        found = "none" if version is None else f"{version!r:.20}, perhaps from a newer patrold"
        raise InputError(f'a patrol graph needs "format": {FORMAT}, and this has {found}')
    try:
        native = _NativeGraph.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    return PatrolGraph((Node(node.name, node.position, node.priority) for node in native.nodes), native.edges)


class _Words:
    """A file's words, one at a time, with errors that name the line."""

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
    """Nothing marks the dialect. The one that reads to the end is right; else blame the one that got further."""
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
