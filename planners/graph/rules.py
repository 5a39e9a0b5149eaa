"""The parts of a graph file other than its nodes and the ends of its edges: docks, zones, the schedule and so on."""

from collections import Counter
from typing import Any, ClassVar, Self

from pydantic import Field, ValidationError, model_validator

from mapping.building import MAX_DOORS, MAX_LEVELS, MAX_LIFTS, Door, Level, Lift, check_levels
from mapping.files import InputError
from mapping.settings import Section, explain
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
    one_way: bool = Field(False, description="Drive this lane only from its first node to its second")
    max_speed: float | None = Field(None, ge=0.01, le=100, description="The speed limit on this lane, m/s")
    speed_percent: float | None = Field(
        None, ge=1, le=100, description="The same, as a share of each robot's top speed"
    )

    @property
    def given(self) -> dict[str, Any]:
        """The keys that are not at their default."""
        return self.model_dump(exclude_defaults=True, exclude={"ends"})

    @property
    def is_about_driving(self) -> bool:
        return bool(self.one_way or self.max_speed or self.speed_percent)


class EdgeRule(EdgeKeys):
    ends: tuple[NodeName, NodeName]


class Rules(Section):
    BUILDING: ClassVar = "levels", "doors", "lifts"
    LISTS: ClassVar = "docks", "zones", "layers", *BUILDING
    """The parts that are lists of their own in a graph file."""

    docks: tuple[Dock, ...] = Field((), max_length=MAX_DOCKS)
    zones: tuple[Zone, ...] = Field((), max_length=MAX_ZONES)
    layers: tuple[Layer, ...] = Field((), max_length=8)
    levels: tuple[Level, ...] = Field((), max_length=MAX_LEVELS)
    doors: tuple[Door, ...] = Field((), max_length=MAX_DOORS)
    lifts: tuple[Lift, ...] = Field((), max_length=MAX_LIFTS)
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

    @model_validator(mode="after")
    def _levels_are_known(self) -> Self:
        check_levels(self.levels)
        named = [(f"doors: {door.name!r}", door.level) for door in self.doors if door.level]
        named += [(f"lifts: {lift.name!r}", stop.level) for lift in self.lifts for stop in lift.stops]
        for place, level in named:
            if all(level != each.name for each in self.levels):
                raise ValueError(f"{place} names the level {level!r}; add it to levels, with its elevation")
        return self

    @property
    def edge_deadlines(self) -> list[EdgeRule]:
        return [rule for rule in self.edge_rules if rule.every_minutes]

    @property
    def needs_format_3(self) -> bool:
        return bool(self.edge_rules or self.schedule or self.levels or self.doors or self.lifts)

    def keep_out_at(self, position: Position) -> str | None:
        return next((zone.name for zone in self.zones if zone.forbids(position)), None)


NO_RULES = Rules()


def with_building_of(rules: Rules, of_the_map: Rules) -> Rules:
    """Add the levels, doors and lifts that a map names, unless `rules` has its own of that kind."""
    for level in rules.levels:
        for other in (each for each in of_the_map.levels if each.name == level.name and each != level):
            raise InputError(
                f"level {level.name!r} has the elevation {level.elevation:g} here, and {other.elevation:g} in the map; "
                "make the two agree"
            )
    try:
        return Rules(**dict(rules) | {key: getattr(rules, key) or getattr(of_the_map, key) for key in Rules.BUILDING})
    except ValidationError as error:
        raise InputError(explain(error)) from None
