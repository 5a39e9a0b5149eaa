"""Turns a table of waypoints into nodes. Its titles and cells may be worded, and carry units, as people type them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mapping.files import InputError
from mapping.settings import METRES
from mapping.spreadsheet import Row, Table, numbers, read_table, split
from planners.graph.files import checked_node
from planners.graph.model import Node

COLUMNS = {
    "name": (
        *("name", "waypoint", "label", "checkpoint", "checkpoint_name", "waypoint_name"),
        *("id", "node", "place", "location", "point"),
    ),
    "x": ("x", "easting", "east", "position.x", "position_x", "pos_x", "pose_x"),
    "y": ("y", "northing", "north", "position.y", "position_y", "pos_y", "pose_y"),
    "z": ("z", "height", "elevation", "altitude", "position.z", "position_z", "pos_z", "pose_z"),
    "priority": ("priority", "weight"),
    "every_minutes": ("every", "deadline", "interval", "visit_every", "period"),
    "dwell": ("dwell", "dwell_time", "wait", "wait_time", "stay"),
    "heading": ("heading", "yaw", "theta", "angle", "orientation"),
    "qz": ("qz", "orientation.z", "orientation_z", "quat_z"),
    "qw": ("qw", "orientation.w", "orientation_w", "quat_w"),
    "action": ("checkpoint_action", "action"),
    "action_timeout": ("action_timeout", "timeout"),
}
"""The accepted titles for each field, best first. Any of them may be followed by a unit."""
_UNMISTAKABLE = ("priority", "every_minutes", "dwell_seconds", "heading_degrees")
"""Other titles may mean something else. A column under one of those is ignored if none of its cells can be read."""
_SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_SECONDS |= dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0)
_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0) | dict.fromkeys(("d", "day", "days"), 86400.0)
_DEGREES = dict.fromkeys(("°", "º", "deg", "degree", "degrees"), 1.0)
_DEGREES |= dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_UNITS: dict[str, Mapping[Any, float]] = {
    **dict.fromkeys("xyz", METRES),
    **{field: {} for field in ("priority", "qz", "qw")},
    **dict.fromkeys(("dwell", "action_timeout"), _SECONDS),
    "every_minutes": {unit: seconds / 60 for unit, seconds in _SECONDS.items()},
    "heading": _DEGREES,
}
"""For each numeric field, how many of its own units each accepted unit is."""
_BLANKS = ("", "-", "\u2013", "\u2014", "none", "no", "n/a", "na", "null", "never", "false")
_SAME_SPOT = 0.02


def parse_table(text: str) -> tuple[list[Node], list[str]]:
    """Return the nodes, and what the user should know of how they were read."""
    if table := read_table(text, COLUMNS, ("x", "y")):
        return nodes_of(table)
    nodes, notes = nodes_of(_headless(text))
    return nodes, [
        "it has no titles, so its last column is read as z; for a yaw, begin it with a line of titles",
        *notes,
    ]


def nodes_of(table: Table) -> tuple[list[Node], list[str]]:
    notes, fields = list[str](), _numbers(table, ignored := list(table.ignored))
    if "heading" in table.titles:
        notes += _settle_angles(table, fields)
    nodes = []
    for k, (row, values) in enumerate(zip(table.rows, fields, strict=True), 1):
        if not values.keys() >= {"x", "y"}:
            raise InputError(f"line {row.line}: a waypoint needs both x and y")
        if any(half := (values.pop("qz", 0), values.pop("qw", 0))):
            values.setdefault("heading", round(math.remainder(math.degrees(2 * math.atan2(*half)), 360), 2))
        name, position = row.cells.get("name") or f"wp{k}", [values.pop(axis, None) for axis in "xyz"]
        nodes.append(checked_node(name, position, f"line {row.line}", action=_action(row, notes), **values))
    if ignored:
        known = "name, x, y, z, priority, deadline, dwell, heading, action and action_timeout"
        notes.append(f"ignored: {', '.join(f'{title!r:.40}' for title in ignored)}; what is read is {known}")
    return _without_repeats(nodes, table.rows, notes), list(dict.fromkeys(notes))


def _numbers(table: Table, ignored: list[str]) -> list[dict[str, float]]:
    """Return each row's numbers, in the units of a node. The titles of unreadable columns are added to `ignored`."""
    rows, scales = [Row(row.line, {}) for row in table.rows], [dict[str, float]() for _ in table.rows]
    for field in (field for field in _UNITS if field in table.titles):
        title, units = table.titles[field], _UNITS[field]
        cells = {k: row.cells[field] for k, row in enumerate(table.rows) if row.cells[field].lower() not in _BLANKS}
        parts = {k: _number_and_unit(cell, units) for k, cell in cells.items()}
        is_known = title.unit in ("", *units) or not units
        is_unmistakable = field in ("x", "y", "z") or title.text.lower() in _UNMISTAKABLE
        if parts and not (is_known and any(parts.values())) and not is_unmistakable:
            ignored.append(title.text)
            continue
        for k, part in parts.items():
            if part is None:
                cure = f", perhaps with a unit such as {next(iter(units))}" if units else ""
                raise InputError(
                    f"line {rows[k].line}, column {title.text}: expected a number{cure}, found {cells[k]!r:.40}"
                )
            rows[k].cells[field], scales[k][field] = part[0], units.get(part[1] or title.unit, 1.0)
    return [
        {field: value if scale[field] == 1 else round(value * scale[field], 6) for field, value in values.items()}
        for values, scale in zip(numbers(rows, list(_UNITS)), scales, strict=True)
    ]


def _number_and_unit(cell: str, units: Mapping[str, float]) -> tuple[str, str] | None:
    text = cell.lower().replace("\u2212", "-").removeprefix("every ")
    if "h" in units:
        if clock := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d)", text):
            return str(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])), "s"
        if re.fullmatch(r"(\d{1,6} ?[a-z]+ ?){2,3}", text):
            terms = re.findall(r"(\d+) ?([a-z]+)", text)
            is_time = all(unit in _SECONDS for _, unit in terms)
            return (str(round(sum(int(count) * _SECONDS[unit] for count, unit in terms))), "s") if is_time else None
    found = re.fullmatch(r"([-+]?[\d.,][\d.,\s'\u2019]*?(?:e[-+]?\d+)?)\s*([a-z°º]*)", text[:100])
    return (found[1], found[2]) if found and (not found[2] or found[2] in units) else None


def _settle_angles(table: Table, fields: list[dict[str, float]]) -> list[str]:
    """Decide the unit of angles that state none. Small ones are radians, except whole numbers titled `heading`."""
    title = table.titles["heading"]
    bare = [
        values
        for row, values in zip(table.rows, fields, strict=True)
        if "heading" in values and row.cells["heading"][-1] in "0123456789.," and not title.unit
    ]
    angles, is_ours = [values["heading"] for values in bare], title.word == "heading"
    in_radians = max(map(abs, angles), default=7) < 6.5 and not (is_ours and all(a.is_integer() for a in angles))
    for values in bare if in_radians else ():
        values["heading"] = round(math.remainder(math.degrees(values["heading"]), 360), 2)
    if not any(angles) or (is_ours and not in_radians):
        return []
    unit, other = ("radians", "deg") if in_radians else ("degrees", "rad")
    return [f"{title.text} is read as a heading in {unit}; if that is wrong, call it {title.word}_{other}"]


def _action(row: Row, notes: list[str]) -> str | None:
    """Return the name of the row's action. Names have no spaces, so `Take photo` is `take-photo`."""
    cell = row.cells.get("action", "")
    if cell.lower() in _BLANKS:
        return None
    plain = unicodedata.normalize("NFKD", cell).encode("ascii", "ignore").decode()
    name = "-".join(re.findall(r"[A-Za-z0-9][\w.-]*", plain))[:32]
    if name == cell:
        return name
    if not name:
        notes.append(f"line {row.line}: the action {cell!r:.40} is ignored; name it in the letters a to z")
        return None
    notes.append(f"the action {cell!r:.40} is called {name.lower()!r}, which robots need under [actions]")
    return name.lower()


def _without_repeats(nodes: list[Node], rows: list[Row], notes: list[str]) -> list[Node]:
    """Drop rows that only come back to an earlier place, as the last one of a round does."""
    kept: dict[str, Node] = {}
    for node, row in zip(nodes, rows, strict=True):
        earlier = kept.get(node.name) or (nodes[0] if node is nodes[-1] and kept else None)
        if earlier and _repeats(node, earlier):
            notes.append(f"line {row.line} returns to {earlier.name!r}, and makes no second node")
        elif node.name in kept:
            raise InputError(f"line {row.line}: two nodes are named {node.name!r}, and they differ; rename one")
        else:
            kept[node.name] = node
    return list(kept.values())


def _repeats(node: Node, earlier: Node) -> bool:
    is_same_spot = not any(abs(a - b) > _SAME_SPOT for a, b in zip(node.position, earlier.position, strict=True))
    alike = replace(node, name=earlier.name, position=earlier.position, heading=earlier.heading)
    return is_same_spot and alike in (earlier, Node(earlier.name, earlier.position, heading=earlier.heading))


def _headless(text: str) -> Table:
    """Read a table that has no line of titles. Only `name, x, y, z` and `x, y, z` can be recognized safely."""
    for separator in ";\t, ":
        rows = split(text, separator)
        for names in (["name", "x", "y", "z"], ["x", "y", "z"]):
            if rows and all(len(cells) == len(names) and any(map(str.isdigit, cells[-1])) for _, cells in rows):
                starts_with_words = any(character.isalpha() for character in rows[0][1][0])
                if starts_with_words == (names[0] == "name"):
                    return Table.of(names, rows, COLUMNS)
    raise InputError(
        "no line names the columns; begin the table with one such as name,x,y,z, in metres of the map's frame"
    )
