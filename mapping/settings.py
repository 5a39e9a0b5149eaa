"""What terrain analysis needs to know, and the base of every settings section."""

import difflib
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

Units: TypeAlias = Literal["m", "cm", "mm", "ft", "in"]
Up: TypeAlias = Literal["z", "y", "x"]
METRES: dict[Units, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}


class Section(BaseModel):
    """Settings that users type: frozen, finite, and with no key that would be silently ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key), cls.model_fields, n=1)
                cure = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {key!r}; {cure}")
        return given


def explain(error: ValidationError) -> str:
    """The first problem, as `section.key: what is wrong`."""
    first = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
    problem = first["msg"].removeprefix("Value error, ")
    if isinstance(first["input"], str | int | float) and first["type"] != "value_error":
        problem += f", not {first['input']!r:.60}"
    return f"{place}: {problem}" if place else problem


class Body(Section):
    """The size of a robot, and what it can climb."""

    radius: float = Field(0.47, ge=0.05, le=3, description="R_b: radius of the circle that holds the robot, m")
    height: float = Field(0.6, ge=0.1, le=5, description="Headroom that the robot needs, m")
    max_step: float = Field(0.2, ge=0, le=1, description="Highest step that it climbs or descends, m")
    max_slope: float = Field(35.0, gt=0, le=60, description="Steepest slope that it drives, degrees")


class TerrainSettings(Section):
    """How a dirty prior map is cleaned."""

    drop_ghosts: bool = Field(True, description="Remove low, free-standing blobs, such as robots parked while mapping")
    ghost_width: float = Field(1.3, gt=0, le=3, description="Widest blob that counts as a ghost, m")
    ghost_height: float = Field(0.45, gt=0, le=2, description="Highest blob that counts as a ghost, m")
    bridge_holes: bool = Field(True, description="Take gaps in the floor that are smaller than the robot as floor")
