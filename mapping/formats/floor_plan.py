"""ROS map_server floor plans: a YAML file that names an image."""

import io
import math
import warnings
from pathlib import Path
from typing import Literal, Self

import numpy as np
import yaml
from PIL import Image
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mapping.files import InputError, read_bytes, read_text
from mapping.kernels import Floats, Mask
from mapping.pointmap import MAX_MAP_BYTES, MAX_POINTS, RawMap
from mapping.settings import explain

MAX_PIXELS = 50_000_000
_WALL_HEIGHT = 1.2
"""The height given to walls, since a plan has none, m. It exceeds any step that a robot may be set to climb."""


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: float = Field(ge=0.001, le=10)
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = Field(0.65, ge=0, le=1)
    free_thresh: float = Field(0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError("free_thresh is above occupied_thresh; swap them")
        return self


def read_floor_plan(path: Path) -> RawMap:
    """Free pixels become floor at z = 0, occupied ones become walls, and unknown ones stay empty."""
    plan = _read_description(path)
    occupancy = _read_occupancy(path.parent / plan.image, plan)
    floor = _pixel_centres(occupancy < plan.free_thresh, plan)
    wall = _pixel_centres(occupancy > plan.occupied_thresh, plan)
    heights = np.linspace(0, _WALL_HEIGHT, math.ceil(_WALL_HEIGHT / max(plan.resolution, 0.05)) + 1)
    if len(floor) + len(wall) * len(heights) > MAX_POINTS:
        raise InputError(f"{path}: the plan makes over {MAX_POINTS:,} points; crop it or use a coarser resolution")
    points = np.concatenate([floor, *(wall + np.array([0, 0, z]) for z in heights)])
    return RawMap(points, plan.resolution, is_plan=True)


def floor_plan_files(path: Path) -> dict[str, bytes]:
    plan = _read_description(path)
    description = yaml.safe_dump(plan.model_dump(mode="json") | {"image": "plan.image"})
    return {"map.yaml": description.encode(), "plan.image": read_bytes(path.parent / plan.image, MAX_MAP_BYTES)}


def _read_description(path: Path) -> _Description:
    try:
        fields = yaml.safe_load(read_text(path))
        if not isinstance(fields, dict):
            raise InputError(f"{path}: not a map_server file; it needs the keys image, resolution and origin")
        return _Description.model_validate(fields)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML ({getattr(error, 'problem', None) or 'unreadable'})") from None
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def _read_occupancy(path: Path, plan: _Description) -> Floats:
    """Each pixel's probability of being occupied, NaN where unknown, with the bottom row first."""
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


def _pixel_centres(mask: Mask, plan: _Description) -> Floats:
    up, right = ((index + 0.5) * plan.resolution for index in np.nonzero(mask))
    x, y, yaw = plan.origin
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.column_stack([x + cos * right - sin * up, y + sin * right + cos * up, np.zeros(len(up))])
