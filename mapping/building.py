"""The parts of a building that a map does not show: its levels, its doors and its lifts."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import ConfigDict, Field, field_validator, model_validator

from mapping.settings import Corner, Section

MAX_LEVELS, MAX_DOORS, MAX_LIFTS = 40, 1000, 32
LEAST_STOREY = 2.0
"""Two levels are at least this far apart in height, m."""
Side: TypeAlias = Literal["front", "left", "back", "right"]
SIDES: tuple[Side, ...] = "front", "left", "back", "right"
"""The sides of a lift's car, counter-clockwise."""

_Name: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]
_Metres: TypeAlias = Annotated[float, Field(ge=-1e8, le=1e8)]
_Length: TypeAlias = Annotated[float, Field(ge=0.4, le=20)]


class _Part(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Level(_Part):
    """One storey of a building."""

    name: _Name = Field(description="As the lifts call it")
    elevation: _Metres = Field(description="The z of its floor, m")


class Door(_Part):
    """A door that is normally shut. The map must show its doorway as open floor."""

    name: _Name = Field(description="As its controller calls it")
    ends: tuple[tuple[_Metres, _Metres], tuple[_Metres, _Metres]] = Field(
        description="The two sides of its frame, each `[x, y]`"
    )
    level: _Name | None = Field(None, description="Needed where several floors lie above each other")
    swing: float | None = Field(
        None, ge=0, le=5, description="How far its leaves swing out, m: 0 if it slides. Default: its width"
    )
    keep_shut: bool = Field(True, description="Raise an alert if it is found open")

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if not 0.2 <= math.dist(*self.ends) <= 30:
            raise ValueError(f"door {self.name!r} is {math.dist(*self.ends):.2f} m wide; give ends 0.2 to 30 m apart")
        return self


class Stop(_Part):
    """A level at which a lift opens. Write the level's name alone for a door in the middle of the front."""

    level: _Name
    side: Side = Field("front", description="`front`, `back`, `left` or `right`, for somebody who faces the front")
    offset: float = Field(0.0, ge=-10, le=10, description="How far the door is left of that side's middle, m")
    door_width: _Length | None = Field(None, description="Default: the lift's")


class Lift(_Part):
    """A lift. At each of its stops, the map must show its car as floor, with the door open."""

    name: _Name = Field(description="As its controller calls it")
    position: tuple[_Metres, _Metres] = Field(description="The middle of its car, as `[x, y]`")
    size: tuple[_Length, _Length] = Field(description="The inside of the car: the width of its front, and its depth, m")
    heading: float = Field(ge=-360, le=360, description="Which way its front faces, degrees from x")
    door_width: _Length = Field(1.0, description="m")
    stops: tuple[Stop, ...] = Field(min_length=1, max_length=4 * MAX_LEVELS, description="Where it opens")

    @field_validator("stops", mode="before")
    @classmethod
    def _names_will_do(cls, stops: Any) -> Any:
        if not isinstance(stops, list | tuple):
            return stops
        return [{"level": stop} if isinstance(stop, str | int) else stop for stop in stops]

    def corners(self, margin: float = 0.0) -> list[Corner]:
        across, ahead = (length / 2 + margin for length in self.size)
        signs = (1, 1), (-1, 1), (-1, -1), (1, -1)
        return [self._offset(self.heading, u * ahead, v * across) for u, v in signs]

    def doorway(self, stop: Stop, margin: float = 0.0) -> tuple[Corner, Corner]:
        """Return the ends of a stop's door, `margin` metres outside the car. The landing is left of that line."""
        turns, half = SIDES.index(stop.side), (stop.door_width or self.door_width) / 2
        outwards, ahead = self.heading + 90 * turns, self.size[1 - turns % 2] / 2 + margin
        return self._offset(outwards, ahead, stop.offset + half), self._offset(outwards, ahead, stop.offset - half)

    def _offset(self, degrees: float, ahead: float, left: float) -> Corner:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return self.position[0] + ahead * cos - left * sin, self.position[1] + ahead * sin + left * cos


def check_levels(levels: tuple[Level, ...]) -> None:
    """Raise `ValueError` if two levels are too close to each other."""
    for low, high in pairwise(sorted(levels, key=lambda level: level.elevation)):
        if high.elevation - low.elevation < LEAST_STOREY:
            raise ValueError(
                f"the levels {low.name!r} and {high.name!r} have the elevations {low.elevation:g} and "
                f"{high.elevation:g}; levels must be at least {LEAST_STOREY:g} m apart"
            )
