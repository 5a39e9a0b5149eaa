"""The models of a scenario file: the simulation's settings, the team, and scripted events."""

from datetime import UTC, datetime
from typing import Any, Literal, Self, TypeAlias

from pydantic import AwareDatetime, Field, ValidationError, model_validator

from mapping.settings import Section, explain
from patrold.runtime.toml import FilePath
from patrold.sim.scenario.field_settings import FieldSettings
from patrold.site.settings import Settings, SiteFiles, Waypoints
from planners.graph.edits import Edit
from protocol.messages import Name, NodeName, Position

Realism: TypeAlias = Literal["ideal", "field"]
MAX_ROBOTS = 128
_SHAPE = {"radius", "footprint"}
_KINDS = (
    "kill",
    "freeze",
    "carry",
    "blind",
    "clock",
    "obstacle",
    "isolate",
    "network",
    "door",
    "lift",
    "order",
    "edit",
)
DOOR_FAULTS = "jammed", "open", "silent"
LIFT_FAULTS = "jammed", "stuck-shut", "silent", "full", "called-away", "wrong-level", "fire"


def robot_names(count: int) -> list[str]:
    """Return r1, r2 and so on, padded with zeros so that the names sort in numerical order."""
    return [f"r{number:0{len(str(count))}}" for number in range(1, count + 1)]


def as_written(settings: Settings) -> dict[str, Any]:
    """Return the settings that differ from their defaults, in the form that a TOML file would give them."""
    # Always write the table `patrol`, so that it replaces the one in a new fleet's common.toml, which names a style.
    keys: dict[str, Any] = {"patrol": {}} | settings.model_dump(mode="json", exclude_defaults=True)
    # Always write the radius. One that equals the default would be left out, and then derived from the footprint.
    if settings.robot.footprint:
        keys["robot"]["radius"] = settings.robot.radius
    return keys


class NetworkFault(Section):
    """A fault of the simulated network.

    Where faults overlap, the worst value of each key applies. `sim.loss` and `sim.delay` count as one more fault.
    """

    loss: float = Field(0.0, ge=0, le=1, description="The chance that a receiver misses a message")
    delay: float = Field(0.0, ge=0, le=60, description="The delay of every message, s")
    jitter: float = Field(
        0.0, ge=0, le=60, description="Each message takes up to this much longer, and may be overtaken, s"
    )
    duplication: float = Field(0.0, ge=0, le=1, description="The chance that a message arrives twice")
    range: float | None = Field(None, ge=0, description="Robots further apart do not hear each other, m")


class Event(Section):
    """A scripted fault, order or edit in a simulated mission. Give exactly one of the keys from `kill` to `edit`."""

    at: float = Field(ge=0, description="When it begins, s")
    until: float | None = Field(None, description="When it ends: the robot restarts, the obstacle goes, the link heals")
    kill: Name | None = Field(None, description="This robot's daemon dies, and its body stays where it is")
    freeze: Name | None = Field(None, description="This robot's daemon stops running, and later goes on as it was")
    carry: Name | None = Field(None, description="This robot is put down at a random place")
    blind: Name | None = Field(None, description="This robot's sensor gives nothing new")
    clock: Name | None = Field(None, description="This robot's clock jumps by `step`, and runs at `rate`")
    obstacle: Position | None = Field(None, description="An upright cylinder appears here, once no robot is in the way")
    isolate: tuple[Name, ...] = Field((), description="These robots hear only each other")
    network: NetworkFault | None = Field(None, description="A table: see below")
    door: NodeName | None = Field(None, description="This door has the `fault`")
    lift: NodeName | None = Field(None, description="This lift has the `fault`")
    order: Literal["start", "pause", "resume", "stop", "goto", "withdraw", "return", "estop", "release"] | None = Field(
        None, description="An operator gives this order to `robots`"
    )
    edit: Edit | None = Field(None, description="An operator edits the site. A table: see below")
    fault: str | None = Field(
        None, description=f"Of a door: {', '.join(DOOR_FAULTS)}. Of a lift: {', '.join(LIFT_FAULTS)}"
    )
    walks_to: Position | None = Field(None, description="The obstacle is a person, who walks there and back at 1 m/s")
    height: float = Field(1.0, gt=0, le=20, description="The obstacle's height, m")
    radius: float = Field(0.5, gt=0, le=20, description="The obstacle's radius, m")
    one_way: bool = Field(False, description="The isolated robots are still heard by the others")
    step: float = Field(
        0.0, ge=0, le=1e8, description="How far the clock jumps forwards, s. A daemon's clock never runs backwards"
    )
    rate: float = Field(1.0, ge=0.9, le=1.1, description="How fast the clock runs, against true time")
    robots: tuple[Name, ...] = Field((), description="Whom the order is for; default: all")
    place: NodeName | Position | None = Field(None, description="Where `goto` sends them")

    @model_validator(mode="after")
    def _one_thing_that_ends_after_it_begins(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in _KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_KINDS)}")
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"until ({self.until}) must be later than at ({self.at})")
        if self.until is not None and self.kind in ("carry", "order", "edit"):
            raise ValueError(f"{self.kind} happens once, so until means nothing with it; drop until")
        faults = DOOR_FAULTS if self.door else LIFT_FAULTS if self.lift else None
        if self.fault not in (faults or (None,)):
            raise ValueError(f"give fault as one of {', '.join(faults)}" if faults else "fault needs a door or a lift")
        if (self.order == "goto") != (self.place is not None):
            raise ValueError('order = "goto" and place go together; give both or neither')
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind))

    def parts(self, sender: str, receiver: str) -> bool:
        """Whether this event's partition (`isolate`) blocks messages from `sender` to `receiver`."""
        is_inside = sender in self.isolate
        return is_inside != (receiver in self.isolate) and not (is_inside and self.one_way)

    @property
    def robot(self) -> str | None:
        """The robot that the event affects, if it is a fault of a single robot."""
        return self.kill or self.freeze or self.carry or self.blind or self.clock


class TeamMember(Section):
    """How one robot differs from the rest."""

    robot: dict[str, Any] = Field({}, description="Keys of `[robot]`. Either of `radius` and `footprint` replaces both")
    battery: dict[str, Any] = Field({}, description="Keys of `[battery]`")
    charge: float | None = Field(
        None, gt=0, le=1, description="The battery's charge at the start; default: `sim.charge`"
    )


class SimSettings(Section):
    """A simulated mission."""

    robots: int = Field(3, ge=1, le=MAX_ROBOTS, description="The size of the team")
    duration: float = Field(600.0, ge=1, le=30 * 86400, description="Simulated time, s")
    seed: int = Field(1, ge=0, lt=2**63, description="Decides the start poses and everything else that is random")
    start_time: AwareDatetime = Field(
        datetime(2026, 1, 5, 22, tzinfo=UTC), description="The robots' wall clocks at the start, for a schedule"
    )
    realism: Realism = Field("ideal", description="`ideal`, or `field` for a world with the flaws in `[sim.field]`")
    field: FieldSettings = FieldSettings()
    loss: float = Field(0.0, ge=0, le=1, description="The chance that a receiver misses a message")
    delay: float = Field(0.2, ge=0, le=60, description="The delay of every message, s")
    sensor_range: float = Field(3.0, ge=0.5, le=50, description="How far the simulated range sensor sees, m")
    routes: tuple[Waypoints, ...] = Field(
        (), description="Route mode: a loop of waypoints for each of the first robots"
    )
    starts: Waypoints = Field((), description="Where the first robots start; the others start at random places")
    true_map: FilePath | None = Field(None, description="The world as it really is, where that differs from `site`")
    odometry_drift: float = Field(0.03, ge=0, le=0.5, description="With perception: error of distances and turns")
    lidar_noise: float = Field(0.02, ge=0, le=0.2, description="With perception: the noise of each range, m")
    charge: float = Field(
        1.0, gt=0, le=1, description="The charge at the start. Batteries run down only on a site with docks"
    )
    drain: float = Field(1.0, gt=0, le=100, description="Batteries drain this many times as fast as `[battery]` says")
    resume_after_restart: bool = Field(True, description="As `mission.resume_after_restart` of a daemon")
    max_silence: float | None = Field(
        None, ge=5, le=86400, description="As `mission.max_silence` of a daemon. An operator stands by the first robot"
    )
    team: dict[Name, TeamMember] = Field({}, description="Robots that differ, each a table such as `[sim.team.r2]`")
    events: tuple[Event, ...] = Field((), description="Faults, orders and edits, each a `[[sim.events]]` table")

    @model_validator(mode="after")
    def _names_are_the_teams(self) -> Self:
        for key, given in (("routes", self.routes), ("starts", self.starts)):
            if len(given) > self.robots:
                raise ValueError(f"sim.{key} has {len(given)} {key}, but sim.robots is only {self.robots}")
        names = robot_names(self.robots)
        in_events = [name for event in self.events for name in (*event.isolate, *event.robots, event.robot) if name]
        for key, named in (("sim.events", in_events), ("sim.team", self.team)):
            for name in sorted({*named} - {*names}):
                raise ValueError(f"{key}: no robot is called {name!r}; they are {names[0]} to {names[-1]}")
        return self


class Scenario(Settings):
    site: SiteFiles
    sim: SimSettings = SimSettings()

    @model_validator(mode="after")
    def _sensor_sees_far_enough(self) -> Self:
        for name in (None, *self.sim.team):
            robot = self.settings_of(name).robot
            needed = robot.safety_distance + robot.max_speed**2 / robot.max_acceleration + 0.5 * robot.max_speed
            if self.sim.sensor_range < needed:
                raise ValueError(
                    f"sim.sensor_range ({self.sim.sensor_range}) is too short for two robots to stop in from "
                    f"robot.max_speed ({robot.max_speed}); it must be at least {needed + 0.05:.1f}"
                )
        return self

    def settings_of(self, name: str | None) -> Settings:
        values: dict[str, Any] = {key: getattr(self, key) for key in Settings.model_fields}
        if member := self.sim.team.get(name or ""):
            robot = self.robot.model_dump(exclude=_SHAPE if _SHAPE & member.robot.keys() else None)
            values |= {"robot": robot | member.robot, "battery": self.battery.model_dump() | member.battery}
        try:
            return Settings.model_validate(values)
        except ValidationError as error:
            raise ValueError(f"sim.team.{name}: {explain(error)}") from None
