"""Fills a site with clutter and people, in proportion to its floor area."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from mapping import Terrain
from mapping.kernels import Floats, Ints, Mask, Point, as_point
from mapping.terrain.surface import Surface, cell_at, cells_within
from mapping.terrain.vertical_spans import clusters
from patrold.sim.scenario.field_settings import FieldSettings
from patrold.sim.world.field import people
from patrold.sim.world.field.clutter import Passages, draw_clutter
from patrold.sim.world.field.map_distortion import Warp, map_to_true
from patrold.sim.world.field.people import People
from planners.settings import RobotSettings
from planners.site import Site

_MOST_CLUTTER, _MOST_PEOPLE = 200, 40
_ELBOW_ROOM = 0.04
"""The clearance that people's paths keep from walls and clutter, m."""
_BY_A_DOOR = tuple(product((-1.0, 0.0, 1.0), (-0.5, 0.5)))
_SAMPLE = 0.2
_RANDOM_PLACES = 8
_START_GAP = 1.0
"""The gap between a person and a robot's bounding circle at the start, if the site has room for it, m."""


def populate(
    truths: Mapping[RobotSettings, Terrain],
    sites: Mapping[RobotSettings, Site],
    warp: Warp,
    starts: Floats,
    goals: Sequence[Point],
    settings: FieldSettings,
    rng: np.random.Generator,
) -> tuple[Floats, People]:
    """Return the clutter, as cylinders, and the people. Both are placed on the floor of the first kind of robot.

    `goals` are positions, other than the graph's own, to which robots will be sent. Clutter keeps clear of them.
    """
    (terrain, *_), (site, *_), (for_clutter, for_people) = truths.values(), sites.values(), rng.spawn(2)
    surface, rules = terrain.surface, site.whole_graph.rules
    nodes = np.array([each.surface.xyz[cell] for each in sites.values() for cell in each.anchors.values()])
    drives = [np.array([d.at(arc) for arc in np.arange(0, d.length + _SAMPLE, _SAMPLE)]) for d in site.drives]
    has_room = surface.room + surface.radius >= min(people.RADIUS + _ELBOW_ROOM, surface.radius)
    for shaft in site.layout.shafts.values():
        has_room &= ~shaft.contains(surface.xyz, -people.RADIUS)
    floor = _connected_to(surface, has_room, nodes)
    hundreds = len(_connected_to(surface, np.ones_like(has_room), nodes)) * surface.grid.cell**2 / 100

    ways = np.concatenate([nodes, *drives])
    kinds = [Passages(each.surface, body, ways) for body, each in sites.items()]
    kinds += [Passages(each.surface, body, ways) for body, each in truths.items() if each is not sites[body].ground]
    given = [*(place.position for place in (*site.whole_graph, *rules.docks)), *goals]
    given += [door.point(left, along * door.width) for door in site.layout.doorways for left, along in _BY_A_DOOR]
    count = min(_MOST_CLUTTER, round(settings.clutter * hundreds))
    clutter = draw_clutter(count, terrain, floor, kinds, np.concatenate([nodes, starts, given]), for_clutter)

    for piece in clutter:
        has_room[cells_within(surface, as_point(piece), piece[3] + people.RADIUS + _ELBOW_ROOM)] = False
    floor, walkable = _connected_to(surface, has_room, nodes), np.zeros_like(has_room)
    walkable[floor] = True
    count = min(_MOST_PEOPLE, max(1, round(settings.people * hundreds))) if settings.people else 0
    homes = _apart(surface, for_people.permutation(floor), starts, max(body.radius for body in sites), count)
    anywhere = for_people.choice(floor, max(_RANDOM_PLACES, len(nodes))) if len(floor) else floor
    places = np.concatenate([_cells_at(surface, nodes), *(_narrowest(surface, drive) for drive in drives), anywhere])
    crowd = People(surface, warp, walkable, places[walkable[places]], homes, settings.walking_speed, for_people)
    return map_to_true(warp, clutter), crowd


def _cells_at(surface: Surface, points: Floats) -> Ints:
    cells = np.array([cell_at(surface, x, y, z, 0.5) for x, y, z in points.tolist()], np.int64)
    return cells[cells >= 0]


def _connected_to(surface: Surface, member: Mask, points: Floats) -> Ints:
    parts = clusters(surface.links, member)
    return np.flatnonzero(member & np.isin(parts, parts[_cells_at(surface, points)]))


def _narrowest(surface: Surface, drive: Floats) -> Ints:
    """Return the cell with the least clearance along a path between two nodes. That is its doorway, if it has one."""
    cells = _cells_at(surface, drive)
    return cells[np.argsort(surface.room[cells], kind="stable")[:1]]


def _apart(surface: Surface, cells: Ints, robots: Floats, radius: float, count: int) -> Ints:
    """Return up to `count` of the cells, taken in order, that are clear of the robots and of each other."""
    gaps = np.full(len(cells), np.inf)
    for robot in robots if count else ():
        gaps = np.minimum(gaps, np.linalg.norm(surface.xyz[cells] - robot, axis=1) - radius - people.RADIUS)
    cells, chosen = cells[gaps >= np.clip(gaps.max(initial=0), 2 * _ELBOW_ROOM, _START_GAP)], list[int]()
    while len(cells) and len(chosen) < count:
        chosen.append(cells[0])
        cells = cells[np.linalg.norm(surface.xyz[cells] - surface.xyz[cells[0]], axis=1) > 3 * people.RADIUS]
    return np.array(chosen, np.int64)
