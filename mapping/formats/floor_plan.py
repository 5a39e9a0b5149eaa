"""ROS map_server floor plans: a YAML file that names an image."""

import io
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from scipy.ndimage import binary_erosion

from mapping.files import InputError, read_bytes
from mapping.formats.yaml_file import read_yaml
from mapping.kernels import Floats, Ints, Mask
from mapping.pointmap import MAX_MAP_BYTES, MAX_POINTS, RawMap, extruded
from mapping.settings import explain

MAX_PIXELS = 50_000_000
_UNKNOWN_GREY = 1 - 205 / 255
"""The shade in which ROS saves what is unknown. ROS 2 also writes a `free_thresh` by which that shade is free."""
_WORTH_A_NOTE = 0.005
_LEAST_FREE = 0.3


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: float = Field(ge=0.001, le=10)
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = Field(0.65, ge=0, le=1)
    free_thresh: float = Field(0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"
    grey_is_unknown: bool = True

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError("free_thresh is above occupied_thresh; swap them")
        return self


@dataclass(frozen=True, eq=False)
class PlanImage:
    """A plan or one of Nav2's masks, as its pixels."""

    description: _Description
    occupancy: Floats
    """Each pixel's probability of being occupied, NaN where unknown, with the bottom row first."""
    notes: tuple[str, ...]

    def places(self, rows: Floats | Ints, columns: Floats | Ints) -> Floats:
        """Convert pixel coordinates, which are whole at the corners of pixels, into points of the map at z = 0."""
        (x, y, yaw), size = self.description.origin, self.description.resolution
        up, right, cos, sin = rows * size, columns * size, math.cos(yaw), math.sin(yaw)
        return np.column_stack([x + cos * right - sin * up, y + sin * right + cos * up, np.zeros(len(up))])

    def centres(self, pixels: Mask) -> Floats:
        rows, columns = np.nonzero(pixels)
        return self.places(rows + 0.5, columns + 0.5)


def read_plan_image(path: Path) -> PlanImage:
    plan, notes = _read_description(path)
    occupancy = _read_occupancy(path.parent / plan.image, plan)
    if plan.mode == "trinary" and not plan.negate and plan.grey_is_unknown and plan.free_thresh > _UNKNOWN_GREY:
        is_grey = np.abs(occupancy - _UNKNOWN_GREY) < 1.5 / 255
        if is_grey.mean() > _WORTH_A_NOTE and "grey_is_unknown" not in plan.model_fields_set:
            notes.append(
                f"grey 205, {is_grey.mean():.0%} of the image, is read as unknown, although free_thresh would make it "
                "floor; to read it as floor, add `grey_is_unknown: false` to this file, or `true` to end this note"
            )
        occupancy[is_grey] = np.nan
    return PlanImage(plan, occupancy, tuple(notes))


def read_floor_plan(path: Path) -> RawMap:
    """Free pixels become floor at z = 0, occupied ones become walls, and unknown ones stay empty."""
    image = read_plan_image(path)
    plan = image.description
    is_free, is_wall = image.occupancy < plan.free_thresh, image.occupancy > plan.occupied_thresh
    if is_free.sum() + is_wall.sum() * len(extruded(np.zeros((1, 3)), plan.resolution)) > MAX_POINTS:
        raise InputError(f"{path}: the plan makes over {MAX_POINTS:,} points; crop it or use a coarser resolution")
    doubt = _doubt(path, plan, is_free, is_wall)
    if not is_free.any():
        raise InputError(f"{path}: {doubt or 'the map is empty: no pixel is free; check negate and free_thresh'}")
    points = np.concatenate([image.centres(is_free), extruded(image.centres(is_wall), plan.resolution)])
    return RawMap(points, plan.resolution, is_plan=True, notes=image.notes, doubts=(doubt,) if doubt else ())


def _doubt(path: Path, plan: _Description, is_free: Mask, is_wall: Mask) -> str:
    """A mask is a copy of its map with areas painted in, so only its name or its thresholds give it away."""
    name = f"{path.stem} {Path(plan.image).stem}".lower()
    words = set(re.findall("keep.?out|[a-z]+", name))
    is_keep_out = any(word.startswith("keep") and word.endswith("out") for word in words)
    if is_keep_out or words & {"speed", "mask"} or (plan.mode == "scale" and plan.free_thresh == 0):
        kind = "speed" if not is_keep_out and ("speed" in words or plan.mode == "scale") else "keep-out"
        return (
            f"it looks like one of Nav2's {kind} masks, not like a map; to import it as zones, give the site's own "
            f"plan as --map, and this file as --{kind}-mask, to `patrolctl graph build` or `graph edit`"
        )
    rows, columns = (np.flatnonzero((is_free | is_wall).any(axis=axis)) for axis in (1, 0))
    extent = (np.ptp(rows) + 1) * (np.ptp(columns) + 1) if len(rows) else is_free.size
    free, wall = is_free.sum() / extent, is_wall.sum() / extent
    if free < _LEAST_FREE < wall and wall > 1 - free - wall and not binary_erosion(is_free, iterations=4).any():
        return f"{wall:.0%} of it is wall; if the dark is floor, write `negate: {int(not plan.negate)}` in this file"
    if free < wall / 2 and free + wall < _LEAST_FREE:
        return (
            f"{1 - free - wall:.0%} of it is unknown, and {free:.0%} is floor; if its floor is drawn in grey, raise "
            f"free_thresh in this file, which is {plan.free_thresh:g}, and add `grey_is_unknown: false`"
        )
    return ""


def floor_plan_files(path: Path, number: str = "") -> dict[str, bytes]:
    """`grey_is_unknown` is left out at its default, so that a site has the same digest in every release."""
    plan, _ = _read_description(path)
    fields = plan.model_dump(mode="json", exclude={"grey_is_unknown"} if plan.grey_is_unknown else None)
    image, data = f"plan{number}.image", read_bytes(path.parent / plan.image, MAX_MAP_BYTES)
    return {f"map{number}.yaml": yaml.safe_dump(fields | {"image": image}).encode(), image: data}


def _read_description(path: Path) -> tuple[_Description, list[str]]:
    fields = read_yaml(path)
    try:
        if not isinstance(fields, dict):
            raise InputError(f"{path}: not a map_server file; it needs the keys image, resolution and origin")
        if "levels" in fields and "image" not in fields:
            raise InputError(f"{path}: this has several levels; give the plan of one level")
        origin = fields.get("origin")
        if isinstance(origin, list) and len(origin) == 3 and str(origin[2]).lower().lstrip("+-.") == "nan":
            note = f"the yaw of its origin is {origin[2]}, as when a mapper gives no rotation; it is read as 0"
            return _Description.model_validate(fields | {"origin": [*origin[:2], 0]}), [note]
        return _Description.model_validate(fields), []
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def _read_occupancy(path: Path, plan: _Description) -> Floats:
    from PIL import Image  # imported late: only floor plans need it

    data = read_bytes(path, MAX_MAP_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(data))
        if image.width * image.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        image.load()
    except Image.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {MAX_PIXELS:,} pixels; crop it or scale it down") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path}: truncated, or not an image; export the plan again as PGM or PNG") from None
    if image.mode.startswith("I"):
        shade, opaque = np.asarray(image, np.float32) / 65535, np.True_
    else:
        pixels = np.asarray(image.convert("RGBA"))
        shade, opaque = pixels[..., :3].mean(axis=2, dtype=np.float32) / 255, pixels[..., 3] == 255
    if plan.mode == "raw":
        percent = np.rint(shade * 255)
        return np.where(percent <= 100, percent / 100, np.nan)[::-1]
    return np.where(opaque, shade if plan.negate else 1 - shade, np.nan)[::-1]
