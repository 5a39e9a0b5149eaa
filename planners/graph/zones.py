"""Keep-out and slow zones."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mapping.kernels import Floats
from mapping.settings import Corner, Section
from protocol.messages import Coordinate, NodeName, Position

MAX_ZONES = MAX_CORNERS = 256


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
        low, high = self.heights or (-np.inf, np.inf)
        applies = (points[:, 2] >= low - 1e-3) & (points[:, 2] <= high + 1e-3)
        return np.where(applies, distance_to_outline(self.polygon, points), np.inf)

    def forbids(self, position: Position) -> bool:
        return self.kind == "keep-out" and bool(self.distance(np.array([position]))[0] < 0)


def distance_to_outline(polygon: Sequence[Corner], points: Floats) -> Floats:
    """Return each point's horizontal distance to a polygon's outline, which is negative inside."""
    corners, x, y = np.array(polygon), points[:, 0], points[:, 1]
    nearest, inside = np.full(len(points), np.inf), np.zeros(len(points), np.bool_)
    for (ax, ay), (bx, by) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        dx, dy = bx - ax, by - ay
        share = np.clip(((x - ax) * dx + (y - ay) * dy) / max(dx * dx + dy * dy, 1e-12), 0, 1)
        nearest = np.minimum(nearest, np.sqrt((x - ax - share * dx) ** 2 + (y - ay - share * dy) ** 2))
        if dy:
            inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * dx / dy)
    return np.where(inside, -nearest, nearest)
