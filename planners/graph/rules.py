"""The parts of a graph file other than its nodes and the ends of its edges: docks, zones, layers and edges' rules."""

from collections import Counter
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mapping.kernels import Floats
from mapping.settings import Section
from protocol.messages import Coordinate, NodeName, Position

MAX_ZONES = MAX_DOCKS = MAX_CORNERS = 256
MAX_SAMPLES = 100_000


class Dock(Section):
    """A charging station. A docked robot does not give way, so place docks clear of the robots' routes."""

    name: NodeName
    position: Position = Field(description="Where the robot stops, and its driver takes over")
    heading: float | None = Field(None, ge=-360, le=360, description="Which way it faces there, degrees from x")


class Zone(Section):
    """A polygon with a height range. No part of a robot enters a keep-out zone."""

    name: NodeName
    kind: Literal["keep-out", "slow"] = Field("keep-out", description="`keep-out` or `slow`")
    polygon: tuple[tuple[Coordinate, Coordinate], ...] = Field(
        min_length=3, max_length=MAX_CORNERS, description="Its corners, each `[x, y]`"
    )
    heights: tuple[Coordinate, Coordinate] | None = Field(
        None, description="The lowest and highest floor that it applies to; default: all"
    )
    max_speed: float | None = Field(None, ge=0.01, le=5, description="In a slow zone, m/s")

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.kind == "slow") != (self.max_speed is not None):
            raise ValueError(f'zone {self.name!r}: kind = "slow" and max_speed go together; give both or neither')
        if self.heights and self.heights[0] > self.heights[1]:
            raise ValueError(f"zone {self.name!r}: heights[0] must not be above heights[1]; swap them")
        if np.linalg.matrix_rank(np.subtract(self.polygon, self.polygon[0]), 1e-6) < 2:
            raise ValueError(f"zone {self.name!r}: its polygon has no area; give corners that are not on one line")
        return self

    def distance(self, points: Floats) -> Floats:
        """Return each point's horizontal distance to the outline: negative inside, infinite outside `heights`."""
        corners = np.array(self.polygon)
        x, y = points[:, 0], points[:, 1]
        nearest, inside = np.full(len(points), np.inf), np.zeros(len(points), np.bool_)
        for (ax, ay), (bx, by) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            dx, dy = bx - ax, by - ay
            share = np.clip(((x - ax) * dx + (y - ay) * dy) / max(dx * dx + dy * dy, 1e-12), 0, 1)
            nearest = np.minimum(nearest, np.sqrt((x - ax - share * dx) ** 2 + (y - ay - share * dy) ** 2))
            if dy:
                inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * dx / dy)
        low, high = self.heights or (-np.inf, np.inf)
        applies = (points[:, 2] >= low - 1e-3) & (points[:, 2] <= high + 1e-3)
        return np.where(applies, np.where(inside, -nearest, nearest), np.inf)

    def forbids(self, position: Position) -> bool:
        return self.kind == "keep-out" and bool(self.distance(np.array([position]))[0] < 0)


class Layer(Section):
    """Measurements, such as signal strength, that raise the cost of driving on some floor (the paper's task factor)."""

    name: NodeName
    samples: tuple[tuple[Coordinate, Coordinate, Coordinate, Coordinate], ...] = Field(
        min_length=1,
        max_length=MAX_SAMPLES,
        description="Each `[x, y, z, value]`; or the name of a table with those columns, beside the graph",
    )
    good: Coordinate = Field(description="The value at which a metre costs what it always does")
    bad: Coordinate = Field(description="The value at which it costs `factor` times as much")
    factor: float = Field(3.0, ge=1, le=100)
    reach: float = Field(3.0, gt=0, le=100, description="A sample says nothing of floor further away, m")

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.good == self.bad:
            raise ValueError(f"layer {self.name!r}: good and bad are both {self.good:g}; make them differ")
        return self


class EdgeKeys(Section):
    """An edge is `["a", "b"]`, or `["a", "b", {...}]` with these keys."""

    every_minutes: float | None = Field(
        None, ge=0.05, le=1e6, description='Walk it at least this often. This needs `patrol.style = "guard"`'
    )


class EdgeRule(EdgeKeys):
    ends: tuple[NodeName, NodeName]


class Rules(Section):
    LISTS: ClassVar = "docks", "zones", "layers"
    """The parts that are lists of their own in a graph file."""

    docks: tuple[Dock, ...] = Field((), max_length=MAX_DOCKS)
    zones: tuple[Zone, ...] = Field((), max_length=MAX_ZONES)
    layers: tuple[Layer, ...] = Field((), max_length=8)
    edge_rules: tuple[EdgeRule, ...] = ()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for key in self.LISTS:
            for name, count in Counter(part.name for part in getattr(self, key)).items():
                if count > 1:
                    raise ValueError(f"two {key} are named {name!r}; rename one")
        for dock in self.docks:
            if zone := self.keep_out_at(dock.position):
                raise ValueError(f"docks: {dock.name!r} lies in zones: {zone!r}, which no robot may enter; move one")
        return self

    def keep_out_at(self, position: Position) -> str | None:
        return next((zone.name for zone in self.zones if zone.forbids(position)), None)


NO_RULES = Rules()
