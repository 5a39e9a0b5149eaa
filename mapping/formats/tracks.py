"""Reads the positions that a robot has driven through from a bag, or a CSV, TUM, KITTI or Graphviz file."""

import re
from pathlib import Path

import numpy as np

from mapping.files import InputError, decode, read_bytes
from mapping.formats.ros_messages import pose_of
from mapping.kernels import Floats
from mapping.pointmap import MAX_MAP_BYTES
from mapping.spreadsheet import numbers, read_table

POSE_KINDS = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
_PREFIXES = (
    "",
    "t",
    "p",
    "p_",
    "pos_",
    "position.",
    "pose.position.",
    "pose.pose.position.",
    "field.pose.pose.position.",
)
_COLUMNS = {axis: [prefix + axis for prefix in _PREFIXES] for axis in "xyz"} | {"robot": ["robot"]}
_POSITION_COLUMNS = {3: [0, 1, 2], 8: [1, 2, 3], 12: [3, 7, 11]}
"""The columns of x, y and z, by the count of numbers on a line: 3 is plain XYZ, 8 is TUM, and 12 is KITTI."""


def read_tracks(path: Path, topic: str | None = None) -> list[Floats]:
    """Read the tracks in a file or bag, each as a polyline of (n, 3) positions."""
    if path.is_dir() or path.suffix.lower() in (".bag", ".mcap", ".db3"):
        from mapping.formats.bags import Bag  # imported late: a daemon does not need the readers of bags

        bag = Bag(path)
        chosen = bag.topic_of(POSE_KINDS, topic, "--topic", needed=True) or ""
        try:
            return [np.array([pose_of(message)[:3, 3] for _, message in bag.messages([chosen])])]
        except ValueError as error:
            raise error if isinstance(error, InputError) else InputError(f"{path}, {chosen}: {error}") from None
    text = decode(path, read_bytes(path, MAX_MAP_BYTES))
    try:
        tracks = _parse_dot(text) if path.suffix.lower() == ".dot" else _parse_csv(text) or _parse_lines(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not tracks:
        raise InputError(f"{path}: it holds no positions")
    return tracks


def _parse_dot(text: str) -> list[Floats]:
    """Parse the Graphviz files in which the paper's authors saved their drives: nodes with x, y and z, and edges."""
    try:
        nodes = {
            name: [float(dict(re.findall(r'(\w+)\s*=\s*"?([^,"\s]+)', attributes))[axis]) for axis in "xyz"]
            for name, attributes in re.findall(r"^\s*(\w+)\s*\[([^\]]*)\]", text, re.MULTILINE)
        }
        tracks = [np.array([nodes[a], nodes[b]]) for a, b in re.findall(r"^\s*(\w+)\s*--\s*(\w+)", text, re.MULTILINE)]
        if not text.rstrip().endswith("}") or not np.isfinite(list(nodes.values())).all():
            raise ValueError
    except (KeyError, ValueError):
        raise InputError("truncated, or not a graph whose nodes have x, y and z") from None
    return tracks + [np.array([position]) for position in nodes.values()]


def _parse_csv(text: str) -> list[Floats]:
    table = None if text.lstrip().startswith("# ") else read_table(text, _COLUMNS, ("x", "y"))
    rows = table.rows if table else []
    tracks: dict[str, list[tuple[float, float, float]]] = {}
    for row, values in zip(rows, numbers(rows, "xyz"), strict=True):
        if not values.keys() >= {"x", "y"}:
            raise InputError(f"line {row.line}: truncated: a position needs both x and y")
        tracks.setdefault(row.cells.get("robot", ""), []).append((values["x"], values["y"], values.get("z", 0.0)))
    return [np.array(track) for track in tracks.values()]


def _parse_lines(text: str) -> list[Floats]:
    positions, width = [], 0
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].replace(",", " ").split():
            width = width or len(words)
            try:
                positions.append([float(words[k]) for k in _POSITION_COLUMNS[width if len(words) == width else 0]])
                if not all(abs(value) < 1e8 for value in positions[-1]):
                    raise ValueError
            except (KeyError, ValueError):
                raise InputError(
                    f"line {number}: expected 8 numbers (TUM), 12 (KITTI), or a heading with x and y"
                ) from None
    return [np.array(positions)] if positions else []
