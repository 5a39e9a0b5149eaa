"""The robot's `Body`, the settings of terrain analysis, and `Section`, the base class of all settings."""

import ast
import difflib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

Units: TypeAlias = Literal["m", "cm", "mm", "ft", "in"]
Up: TypeAlias = Literal["z", "y", "x", "-z", "-y", "-x"]
METRES: dict[Units, float] = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
Corner: TypeAlias = tuple[float, float]
_NEAREST_SIDE = 0.02
"""A footprint's sides are at least this far from the point that the robot turns about, m."""
_MOST_CORNERS = 32
_LEAST_RADIUS, _MOST_RADIUS = 0.05, 3
_AS_CORNERS = "write it as [[x, y], [x, y], ...]: a pair of numbers for each corner, in metres"


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f"no time zone is called {name!r}; write it as Europe/Berlin or America/New_York") from None


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class Section(BaseModel):
    """The base class of user settings. They are immutable, numbers must be finite, and unknown keys are errors."""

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
    """Describe the first validation error, as `section.key: what is wrong`."""
    first = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
    problem = first["msg"].removeprefix("Value error, ")
    if isinstance(first["input"], str | int | float) and first["type"] != "value_error":
        problem += f", not {first['input']!r:.60}"
    return f"{place}: {problem}" if place else problem


class MapOptions(Section):
    """How a map file is to be read."""

    units: Units = Field("m", description="The map file's unit: m, cm, mm, ft or in. Everything else is in metres")
    up: Up = Field("z", description="The map file's axis that points up: z, y or x, or one of them with a minus")
    lay_floor: bool = Field(False, description="Lay a floor between the walls of a 2D cloud, or of one with no ground")
    trajectory: Path | None = Field(None, description="The mapping vehicle's poses. Where it drove is floor")
    nav_graph: int | None = Field(
        None, ge=0, le=99, description="Which graph of an Open-RMF building to patrol; default: the one with most lanes"
    )

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their default."""
        fields = MapOptions.model_fields
        return {key: getattr(self, key) for key, field in fields.items() if getattr(self, key) != field.default}


class Body(Section):
    """The size of a robot, and what it can climb."""

    radius: float = Field(
        0.47, ge=_LEAST_RADIUS, le=_MOST_RADIUS, description="R_b: radius of the circle that holds the robot, m"
    )
    footprint: tuple[Corner, ...] | None = Field(
        None,
        max_length=_MOST_CORNERS,
        description="Its outline as [[x, y], ...] in the base's frame, with x ahead, m. It implies the radius",
    )
    height: float = Field(0.6, ge=0.1, le=5, description="Headroom that the robot needs, m")
    max_step: float = Field(0.2, ge=0, le=1, description="Highest step that it climbs or descends, m")
    max_slope: float = Field(35.0, gt=0, le=60, description="Steepest slope that it drives, degrees")

    @property
    def corners(self) -> list[Corner]:
        """The corners of the footprint's convex hull, counter-clockwise. A round robot has none."""
        return _convex_hull(self.footprint or ())

    @property
    def headroom(self) -> float:
        """The least height of a gap that the robot drives through, m.

        What is level with its top is in its way. On a voxel grid that is a common case, which rounding must not decide.
        """
        return self.height + 1e-3

    @property
    def half_width(self) -> float:
        """The clearance that the robot needs on each side to drive straight on, m."""
        return max(abs(y) for _, y in self.footprint) if self.footprint else self.radius

    @model_validator(mode="before")
    @classmethod
    def _footprint_implies_radius(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("footprint") is None or "radius" in given:
            return given
        try:
            corners = TypeAdapter(list[Corner]).validate_python(cls._as_nav2_writes_it(given["footprint"]))
        except ValueError:
            return given  # the field's own check says what is wrong
        reach = max((math.hypot(*corner) for corner in corners), default=0.0)
        if not _LEAST_RADIUS <= reach <= _MOST_RADIUS:
            return given
        return given | {"radius": math.ceil(1000 * reach - 1e-6) / 1000}

    @field_validator("footprint", mode="before")
    @classmethod
    def _as_nav2_writes_it(cls, given: Any) -> Any:
        """Also accept Nav2's form of a footprint: a string that holds the list, where `[]` means a round robot."""
        try:  # not parsed as JSON, which rejects numbers such as .25 and +0.25
            corners = ast.literal_eval(given.strip() or "[]") if isinstance(given, str) else given
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise ValueError(_AS_CORNERS) from None
        if corners is None:
            return None
        if not isinstance(corners, list | tuple) or not all(_is_a_pair(corner) for corner in corners):
            raise ValueError(_AS_CORNERS)
        if len(corners) > _MOST_CORNERS:
            raise ValueError(
                f"it has {len(corners)} corners, and may have {_MOST_CORNERS}; for a round robot, give radius instead"
            )
        return corners or None

    @model_validator(mode="after")
    def _footprint_is_a_body(self) -> Self:
        if self.footprint is None:
            return self
        corners, reach = self.corners, max((math.hypot(*corner) for corner in self.footprint), default=0.0)
        if len(corners) < 3:
            raise ValueError("footprint needs three corners or more that are not on one line; list every corner")
        if not _LEAST_RADIUS <= reach <= _MOST_RADIUS:
            raise ValueError(
                f"footprint reaches {reach:.3g} m from the centre, and may reach {_LEAST_RADIUS} to {_MOST_RADIUS} m; "
                "give it in metres"
            )
        if any(
            _cross(a, b, (0.0, 0.0)) < _NEAREST_SIDE * math.dist(a, b)
            for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)
        ):
            raise ValueError(
                "footprint must lie around [0, 0], the point that the robot turns about; "
                "measure every corner from there, with x ahead and y to the left"
            )
        if reach > self.radius + 1e-3:
            raise ValueError(
                f"footprint reaches {reach:.3f} m from the centre, beyond radius ({self.radius}); leave radius out"
            )
        return self


def _is_a_pair(corner: Any) -> bool:
    return isinstance(corner, list | tuple) and len(corner) == 2 and not any(isinstance(v, bool) for v in corner)


def _cross(a: Corner, b: Corner, point: Corner) -> float:
    """Positive if the point lies to the left of the line from a to b."""
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def _convex_hull(points: Iterable[Corner]) -> list[Corner]:
    """Andrew's monotone chain. Settings load with every command, and importing SciPy's hull would slow them all."""
    ordered, hull = sorted(set(points)), []
    for half in (ordered, ordered[::-1]):
        chain: list[Corner] = []
        for point in half:
            while len(chain) > 1 and _cross(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    return hull


class TerrainSettings(Section):
    """How a dirty prior map is cleaned."""

    drop_ghosts: bool = Field(True, description="Remove low, free-standing blobs, such as robots parked while mapping")
    ghost_width: float = Field(1.3, gt=0, le=3, description="Widest blob that counts as a ghost, m")
    ghost_height: float = Field(0.45, gt=0, le=2, description="Highest blob that counts as a ghost, m")
    bridge_holes: bool = Field(True, description="Take gaps in the floor that the scanner merely missed as floor")
    flatten_floor: bool = Field(True, description="Make a floor thin if it was mapped so thick that it falls apart")
