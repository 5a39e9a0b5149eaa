"""Open-RMF's `*.building.yaml`, as its traffic editor saves it, converted to metres in one frame.

A level is drawn in the pixels of an image, with y pointing down. The reference level is scaled by its measurements.
Every other level is then scaled, turned and shifted so that its fiducials lie on those of the reference level. Points
are complex numbers here, which makes each of those steps a multiplication or an addition.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import combinations, pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from pydantic import ValidationError

from mapping.building import MAX_LEVELS, SIDES, Door, Level, Lift, Stop, check_levels
from mapping.files import InputError
from mapping.settings import Corner, explain

_NO_NAME = None, "", "null"
"""The traffic editor calls a door "null" until it is given a name."""


class Vertex(NamedTuple):
    position: Corner
    name: str
    keys: dict[str, Any]


class Lane(NamedTuple):
    start: int
    end: int
    keys: dict[str, Any]


@dataclass(frozen=True)
class DrawnLevel:
    level: Level
    vertices: list[Vertex]
    lanes: list[Lane]
    walls: list[tuple[Corner, Corner]]
    """Doors that nothing can open are among them."""
    floors: list[list[Corner]]
    holes: list[list[Corner]]


@dataclass(frozen=True)
class Building:
    levels: list[DrawnLevel]
    doors: list[Door]
    lifts: list[Lift]
    notes: list[str]
    doubts: list[str]


class _Frame(NamedTuple):
    """Takes a level's own coordinates to the building's."""

    factor: complex
    shift: complex = 0j
    y_sign: float = -1.0

    def place(self, x: float, y: float) -> Corner:
        point = self.factor * complex(x, self.y_sign * y) + self.shift
        if not abs(point) < 1e8:
            raise ValueError
        return round(point.real, 3), round(point.imag, 3)


def is_building(document: Any) -> bool:
    """A nav graph has levels with vertices too, but each of its vertices has only three fields."""
    levels = document.get("levels") if isinstance(document, dict) else None
    if not isinstance(levels, dict):
        return False
    drawn = (level.get("vertices") for level in levels.values() if isinstance(level, dict))
    return any(rows and isinstance(rows, list) and isinstance(rows[0], list) and len(rows[0]) > 3 for rows in drawn)


def parse_building(path: Path, document: dict[str, Any]) -> Building:
    place = "levels"
    try:
        levels = {str(name): level or {} for name, level in document["levels"].items()}
        lifts = {name: lift for name, lift in (document.get("lifts") or {}).items() if _stops_of(lift)}
        in_use = {_reference(document, levels), *(stop for lift in lifts.values() for stop in _stops_of(lift))}
        levels = {name: level for name, level in levels.items() if level.get("vertices") or name in in_use}
        if len(levels) > MAX_LEVELS:
            raise InputError(f"it has {len(levels)} levels, and may have {MAX_LEVELS}")
        building = Building([], [], [], [], [])
        frames = _frames(document, levels, building.doubts)
        for name, level in levels.items():
            place = f"level {name}"
            building.levels.append(_level(name, level, frames[name], building))
        for name, keys in lifts.items():
            place = f"lift {name}"
            lift = _lift(str(name), keys, frames[str(keys.get("reference_floor_name") or _reference(document, levels))])
            if keys.get("plugins", True):
                building.lifts.append(lift)
            else:
                _close_off(lift, building)
        if unknown := {stop.level for lift in building.lifts for stop in lift.stops} - levels.keys():
            raise InputError(f"a lift opens at {min(unknown)!r}, which is not a level; correct its level_doors")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {place}: {explain(error)}") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise InputError(f"{path}: {place}: not as the traffic editor writes it; save it from there again") from None
    try:
        check_levels(tuple(each.level for each in building.levels))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if furniture := sum(len(level.get("models") or ()) for level in levels.values()):
        building.notes.append(f"its {furniture} models, such as furniture, have no size in the file, and are left out")
    return building


def _keys(typed: dict[str, Any] | None) -> dict[str, Any]:
    """Each parameter is stored as a number for its type, and its value."""
    return {key: value for key, (_, value) in (typed or {}).items()}


def _stops_of(lift: dict[str, Any]) -> list[str]:
    return [str(level) for level, doors in (lift.get("level_doors") or {}).items() if doors]


def _close_off(lift: Lift, building: Building) -> None:
    """A lift without plugins is only scenery, which no robot can call."""
    building.notes.append(f"lift {lift.name} has `plugins: false`, so it is taken for a solid block")
    for level in building.levels:
        if any(stop.level == level.level.name for stop in lift.stops):
            corners = lift.corners()
            level.walls.extend(pairwise([*corners, corners[0]]))
            level.holes.append(corners)


def _reference(document: dict[str, Any], levels: dict[str, Any]) -> str:
    return str(document.get("reference_level_name") or next(iter(levels)))


def _frames(document: dict[str, Any], levels: dict[str, Any], doubts: list[str]) -> dict[str, _Frame]:
    system, reference = document.get("coordinate_system", "reference_image"), _reference(document, levels)
    if system == "cartesian_meters":
        keys = _keys(document.get("parameters"))
        return dict.fromkeys(levels, _Frame(1, -complex(keys.get("offset_x", 0), keys.get("offset_y", 0)), 1.0))
    if system != "reference_image":
        raise InputError(f"its coordinate_system is {system!r:.30}; only reference_image and cartesian_meters are read")
    if (scale := _scale(levels[reference])) is None:
        raise InputError(f"level {reference} has no measurement, so it has no scale; add one in the traffic editor")
    frames, fixed = {reference: _Frame(scale)}, _fiducials(levels[reference])
    for name in (name for name in levels if name != reference):
        pairs = [(at, scale * fixed[label]) for label, at in _fiducials(levels[name]).items() if label in fixed]
        frames[name] = _aligned(pairs) if len(pairs) > 1 else _Frame(_scale(levels[name]) or scale)
        if len(pairs) < 2:
            doubts.append(f"level {name} is not aligned with {reference}; give both two fiducials with the same names")
    return frames


def _scale(level: dict[str, Any]) -> float | None:
    scales = [
        _keys(keys)["distance"] / math.dist(level["vertices"][a][:2], level["vertices"][b][:2])
        for a, b, keys in level.get("measurements") or ()
    ]
    return fmean(scales) if scales else None


def _fiducials(level: dict[str, Any]) -> dict[str, complex]:
    return {str(label): complex(x, -y) for x, y, label in level.get("fiducials") or ()}


def _aligned(pairs: list[tuple[complex, complex]]) -> _Frame:
    """Average the scale and the turn over all pairs of fiducials, and then the shift over the fiducials."""
    ratios = [(b - a) / (to_b - to_a) for (a, to_a), (b, to_b) in combinations(pairs, 2)]
    turn = cmath.phase(sum(ratio / abs(ratio) for ratio in ratios))
    factor = cmath.rect(1 / fmean(map(abs, ratios)), -turn)
    return _Frame(factor, sum(to - factor * at for at, to in pairs) / len(pairs))


def _level(name: str, level: dict[str, Any], frame: _Frame, building: Building) -> DrawnLevel:
    """Read a level, and add its doors to the building."""
    vertices = [
        Vertex(frame.place(x, y), str(label or ""), _keys(next(iter(keys), None)))
        for x, y, _, label, *keys in level.get("vertices") or ()
    ]
    at = dict(enumerate(vertex.position for vertex in vertices))
    walls = [(at[a], at[b]) for a, b, *_ in level.get("walls") or ()]
    for a, b, typed in level.get("doors") or ():
        keys, width = _keys(typed), math.dist(at[a], at[b])
        if keys.get("plugin") == "none":
            walls.append((at[a], at[b]))
            continue
        swing = {"hinged": width, "double_hinged": width / 2}.get(keys.get("type", "hinged"), 0.0)
        title = f"{name}-door-{a}" if keys.get("name") in _NO_NAME else keys["name"]
        building.doors.append(Door(name=title, ends=(at[a], at[b]), level=name, swing=round(min(swing, 5), 2)))
    lanes = [Lane(a, b, _keys(typed)) for a, b, typed in level.get("lanes") or () if at[a] != at[b]]
    floors, holes = (
        [[at[k] for k in area["vertices"]] for area in level.get(key) or ()] for key in ("floors", "holes")
    )
    return DrawnLevel(Level(name=name, elevation=level.get("elevation", 0)), vertices, lanes, walls, floors, holes)


def _lift(name: str, lift: dict[str, Any], frame: _Frame) -> Lift:
    """In the car's own frame, Open-RMF has the width along x and the front at +y. Only the centre is in pixels."""
    width, depth, stops = float(lift["width"]), float(lift["depth"]), []
    for level, names in lift["level_doors"].items():
        for door in (lift["doors"][each] for each in names or ()):
            x, y = float(door["x"]), float(door["y"])
            is_at_a_side = abs(abs(x) - width / 2) <= abs(abs(y) - depth / 2)
            turns = (3 if x > 0 else 1) if is_at_a_side else (0 if y > 0 else 2)
            offset = (-x, -y, x, y)[turns] + 0.0
            stops.append(Stop(level=level, side=SIDES[turns], offset=offset, door_width=door["width"]))
    heading = round(math.remainder(math.degrees(lift["yaw"]) + 90, 360), 2)
    position = frame.place(lift["x"], lift["y"])
    return Lift(name=name, position=position, size=(width, depth), heading=heading, stops=tuple(stops))
