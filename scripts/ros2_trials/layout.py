"""The trial's site and robots: a room with a block in its middle, and a dock at each end."""

import json
import math
from pathlib import Path
from typing import NamedTuple


class Robot(NamedTuple):
    start: tuple[float, float, float]
    radius: float
    charge: float
    docking: str
    flags: tuple[str, ...]
    """What `fleet add-robot` is told of it."""


ROBOTS = {
    "r1": Robot((2.0, 1.5, 0.3), 0.17, 0.7, "create3", ("--preset=turtlebot4",)),
    "r2": Robot((7.0, 5.5, 3.0), 0.25, 0.9, "nav2", ("--set=robot.radius=0.25", "--set=robot.max_speed=0.3")),
}
RUN_SECONDS, CHARGE_SECONDS = 360.0, 40.0
"""How long a full battery lasts while driving, and how long an empty one takes to fill."""

WIDTH, DEPTH = 9.0, 7.0
WALLS = [
    (-0.1, -0.1, WIDTH + 0.1, 0.0),
    (-0.1, DEPTH, WIDTH + 0.1, DEPTH + 0.1),
    (-0.1, 0.0, 0.0, DEPTH),
    (WIDTH, 0.0, WIDTH + 0.1, DEPTH),
    (3.5, 3.0, 5.5, 4.0),
    (0.0, 6.2, 0.8, DEPTH),
]
"""Boxes, each as its least x and y and its greatest x and y."""
NODES = {"a": (2.0, 1.5), "b": (4.5, 1.5), "c": (7.0, 1.5), "d": (7.0, 5.5), "e": (4.5, 5.5), "f": (2.0, 5.5)}
DOCKS = {"west": (1.0, 3.5, math.pi), "east": (8.0, 3.5, 0.0)}
"""The poses at which patrold hands over to the base."""
DOCK_DISTANCE = 0.6
"""How far ahead of that pose the base is on the contacts, m."""
_RESOLUTION, _MARGIN = 0.05, 0.1


def write_site(folder: Path) -> tuple[Path, Path]:
    """Write the floor plan as map_server would, and the patrol graph. Return the paths of both."""
    columns, rows = (round((length + 2 * _MARGIN) / _RESOLUTION) for length in (WIDTH, DEPTH))
    xs, ys = ([(k + 0.5) * _RESOLUTION - _MARGIN for k in range(count)] for count in (columns, rows))
    pixels = bytes(
        0 if any(x0 < x < x1 and y0 < y < y1 for x0, y0, x1, y1 in WALLS) else 254 for y in reversed(ys) for x in xs
    )
    (folder / "map.pgm").write_bytes(f"P5 {columns} {rows} 255\n".encode() + pixels)
    (folder / "map.yaml").write_text(
        f"image: map.pgm\nresolution: {_RESOLUTION}\norigin: [-{_MARGIN}, -{_MARGIN}, 0]\n"
    )
    names = list(NODES)
    graph = {
        "format": 2,
        "nodes": [{"name": name, "position": [x, y, 0]} for name, (x, y) in NODES.items()],
        "edges": list(zip(names, names[1:] + names[:1], strict=True)),
        "docks": [
            {"name": name, "position": [x, y, 0], "heading": math.degrees(yaw)} for name, (x, y, yaw) in DOCKS.items()
        ],
    }
    (folder / "graph.json").write_text(json.dumps(graph, indent=1))
    return folder / "map.yaml", folder / "graph.json"
