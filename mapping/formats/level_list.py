"""A map of several levels: a YAML file that gives each level's name, its elevation and its own map."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import Field, ValidationError

from mapping.building import MAX_LEVELS, Level, check_levels
from mapping.files import InputError
from mapping.pointmap import PointMap, RawMap
from mapping.settings import Section, explain

EXAMPLE = "levels: [{name: ground, elevation: 0, map: ground.yaml}, ...]"


class _MappedLevel(Level):
    map: str = Field(min_length=1, pattern=r"^[^\x00]+$")


class _LevelList(Section):
    format: int = Field(1, ge=1, le=1)
    levels: tuple[_MappedLevel, ...] = Field(min_length=1, max_length=MAX_LEVELS)


def parse_level_list(path: Path, document: dict[str, Any]) -> dict[Level, Path]:
    """Return each level with the path of its map."""
    if not isinstance(document["levels"], list):
        raise InputError(
            f"{path}: not a map. If it is an Open-RMF nav graph, give its *.building.yaml as the map; "
            f"a list of levels is written as `{EXAMPLE}`"
        )
    try:
        listed = _LevelList.model_validate(document).levels
        check_levels(listed)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if len({level.name for level in listed}) < len(listed):
        raise InputError(f"{path}: two levels have the same name; rename one")
    return {Level(name=level.name, elevation=level.elevation): path.parent / level.map for level in listed}


def stacked(maps: dict[Level, PointMap]) -> RawMap:
    """Raise each map to its elevation, and shift it by less than half a cell so that all share one grid."""
    resolution, parts = max(cloud.resolution for cloud in maps.values()), []
    lowest = np.min([cloud.points[:, :2].min(axis=0) for cloud in maps.values()], axis=0)
    for level, cloud in maps.items():
        cells = (cloud.points[:, :2].min(axis=0) - lowest) / resolution
        parts.append(cloud.points + np.append((np.rint(cells) - cells) * resolution, level.elevation))
    are_plans = all(np.isfinite(cloud.highest_floor) for cloud in maps.values())
    return RawMap(
        np.concatenate(parts),
        resolution,
        is_plan=are_plans,
        elevations=tuple(level.elevation for level in maps),
        notes=tuple(note for cloud in maps.values() for note in cloud.notes),
        doubts=tuple(doubt for cloud in maps.values() for doubt in cloud.doubts),
    )


def level_list_files(maps: dict[Level, Path], files_of: Callable[[Path, str], dict[str, bytes]]) -> dict[str, bytes]:
    """`files_of` returns the files of one map, the main one first, with a given ending to their names' stems."""
    files: dict[str, bytes] = {}
    listed = []
    for k, (level, path) in enumerate(maps.items()):
        own = files_of(path, str(k))
        listed.append(level.model_dump() | {"map": next(iter(own))})
        files |= own
    return {"map.yaml": yaml.safe_dump({"levels": listed}).encode()} | files
