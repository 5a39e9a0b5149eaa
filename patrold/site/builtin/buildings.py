"""Generated buildings: two or three levels, each a corridor with rooms behind doors, joined by one or two lifts."""

from itertools import pairwise

import numpy as np

from mapping.building import Door, Level, Lift
from mapping.kernels import Point
from patrold.site.builtin.layouts import Floor, Layout
from planners.graph.rules import Dock, Rules

BUILDING = "building"
_BAY, _ROOM_DEPTH, _WALL, _DOOR, _STOREY = 4.0, 4.0, 0.2, 1.4, 3.5


def generate_building(seed: int) -> Layout:
    rng = np.random.default_rng(seed)
    levels, bays, lifts = (int(rng.integers(low, high + 1)) for low, high in ((2, 3), (2, 4), (1, 2)))
    corridor, car = float(rng.choice((2.6, 3.0, 3.6))), float(rng.choice((1.8, 2.2, 2.6)))
    return _building(levels, bays, lifts, corridor, car, rng)


def office_block() -> Layout:
    """Two robots share three levels and one dock, so both have to ride."""
    layout = _building(3, 3, 2, 3.0, 2.2, np.random.default_rng(2))
    docks = (Dock(name="dock", position=(6.0, 2.3, 0.0), heading=90),)
    scenario = {"robot": {"max_speed": 0.8, "max_turn_rate": 2.0}}
    rules = layout.rules.model_copy(update={"docks": docks})
    return Layout(layout.floors, layout.nodes, layout.edge_chains, 2, rules=rules, scenario=scenario)


def _building(count: int, bays: int, lifts: int, corridor: float, car: float, rng: np.random.Generator) -> Layout:
    """The corridor runs along x. The rooms are south of it, and the lifts north of its first and its last bay."""
    levels = tuple(Level(name=f"L{k + 1}", elevation=k * _STOREY) for k in range(count))
    middles, sill = [(k + 0.5) * _BAY for k in range(bays)], corridor + _WALL
    shafts = {"west": middles[0], "east": middles[-1]} if lifts > 1 else {"main": middles[0]}
    floors, doors, chains, nodes = [], [], [], dict[str, Point]()
    for name, z in ((level.name, level.elevation) for level in levels):
        floors.append(Floor((0, bays * _BAY), (0, corridor), z))
        for x in shafts.values():
            floors += [_doorway(x, corridor, z), Floor((x - car / 2, x + car / 2), (sill, sill + car), z)]
        for k, x in enumerate(middles, 1):
            nodes[f"{name}-hall-{k}"] = x + 1.2, corridor / 2, z
            if rng.random() < 0.6:
                room, ends = f"{name}-room-{k}", ((x + _DOOR / 2, -_WALL / 2), (x - _DOOR / 2, -_WALL / 2))
                floors += [_doorway(x, -_WALL, z), Floor((x - 1.8, x + 1.8), (-_ROOM_DEPTH, -_WALL), z)]
                doors.append(Door(name=room, ends=ends, level=name, swing=float(rng.choice((0, _DOOR / 2)))))
                nodes[room] = x, 1.2 - _ROOM_DEPTH, z
                chains.append(f"{name}-hall-{k} {room}")
        chains.append(" ".join(f"{name}-hall-{k + 1}" for k in range(bays)))
    for bay in (1, bays)[:lifts]:
        chains += [f"{low.name}-hall-{bay} {high.name}-hall-{bay}" for low, high in pairwise(levels)]
    shape = {"size": (car, car), "heading": -90, "door_width": _DOOR, "stops": [level.name for level in levels]}
    cars = (Lift.model_validate({"name": name, "position": (x, sill + car / 2)} | shape) for name, x in shafts.items())
    return Layout(floors, nodes, chains, 3, rules=Rules(levels=levels, doors=tuple(doors), lifts=tuple(cars)))


def _doorway(x: float, y: float, z: float) -> Floor:
    return Floor((x - _DOOR / 2, x + _DOOR / 2), (y, y + _WALL), z)
