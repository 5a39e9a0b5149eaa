"""The parts of a graph file other than its nodes and the ends of its edges: docks, zones, the schedule and so on."""

from collections import Counter
from typing import ClassVar, Self

from pydantic import Field, model_validator

from mapping.settings import Section
from planners.graph.schedule import Schedule
from planners.graph.zones import MAX_ZONES, Zone
from protocol.messages import Coordinate, NodeName, Position

MAX_DOCKS = 256
MAX_SAMPLES = 100_000


class Dock(Section):
    """A charging station. A docked robot does not give way, so place docks clear of the robots' routes."""

    name: NodeName
    position: Position = Field(description="Where the robot stops, and its driver takes over")
    heading: float | None = Field(None, ge=-360, le=360, description="Which way it faces there, degrees from x")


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
    schedule: Schedule | None = None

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
