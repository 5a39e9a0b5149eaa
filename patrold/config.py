"""The settings of a site and of a simulated mission."""

from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from mapping.live.settings import PerceptionSettings
from mapping.settings import Section, TerrainSettings, Units, Up
from patrold.toml import FilePath
from planners.builders.settings import GraphSettings
from planners.settings import Tuning
from protocol.messages import Name, NodeName, Position

MAX_ROBOTS = 128
Waypoints: TypeAlias = tuple[NodeName | Position, ...]


class SiteFiles(Section):
    """Where to patrol: a map with a graph, or a built-in site."""

    map: FilePath | None = Field(None, description="A point cloud, a mesh, an OctoMap or a floor plan")
    graph: FilePath | None = Field(None, description="A patrol graph, or waypoints")
    builtin: str | None = Field(None, description="The name of a built-in scenario, for its map and graph")
    units: Units = Field("m", description="Of the map file: m, cm, mm, ft or in. Everything else is in metres")
    up: Up = Field("z", description="The map file's axis that points up")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.map is None) != (self.graph is None) or (self.map is None) == (self.builtin is None):
            raise ValueError("give both site.map and site.graph, or site.builtin alone")
        return self


class Settings(Tuning):
    """What a daemon's configuration and a scenario have in common."""

    format: Literal[1] = Field(1, description="The version of this file's format")
    terrain: TerrainSettings = TerrainSettings()
    graph: GraphSettings = GraphSettings()
    perception: PerceptionSettings = PerceptionSettings()


class Event(Section):
    """Something that befalls a simulated mission. Give exactly one of `kill`, `obstacle` and `isolate`."""

    at: float = Field(ge=0, description="When it begins, s")
    until: float | None = Field(None, description="When it ends: the robot restarts, the obstacle goes, the link heals")
    kill: Name | None = Field(None, description="This robot's daemon dies, and its body stays where it is")
    obstacle: Position | None = Field(None, description="An upright cylinder appears here, once no robot is in the way")
    walks_to: Position | None = Field(None, description="The obstacle is a person, who walks there and back at 1 m/s")
    height: float = Field(1.0, gt=0, le=20, description="Of the obstacle, m")
    radius: float = Field(0.5, gt=0, le=20, description="Of the obstacle, m")
    isolate: tuple[Name, ...] = Field((), description="These robots hear only each other")

    @model_validator(mode="after")
    def _one_thing_that_ends_after_it_begins(self) -> Self:
        if sum(map(bool, (self.kill, self.obstacle, self.isolate))) != 1:
            raise ValueError("give exactly one of kill, obstacle and isolate")
        if self.until is not None and self.until <= self.at:
            raise ValueError(f"until ({self.until}) must be later than at ({self.at})")
        return self


class SimSettings(Section):
    """A simulated mission."""

    robots: int = Field(3, ge=1, le=MAX_ROBOTS, description="The size of the team")
    duration: float = Field(600.0, ge=1, le=30 * 86400, description="Simulated time, s")
    seed: int = Field(1, ge=0, lt=2**63, description="Decides the start poses and everything else that is random")
    loss: float = Field(0.0, ge=0, le=1, description="The chance that a receiver misses a message")
    delay: float = Field(0.2, ge=0, le=60, description="Of every message, s")
    sensor_range: float = Field(3.0, ge=0.5, le=50, description="Of the simulated range sensor, m")
    routes: tuple[Waypoints, ...] = Field(
        (), description="Route mode: a loop of waypoints for each of the first robots"
    )
    true_map: FilePath | None = Field(None, description="The world as it really is, where that differs from `site`")
    odometry_drift: float = Field(0.03, ge=0, le=0.5, description="With perception: error of distances and turns")
    lidar_noise: float = Field(0.02, ge=0, le=0.2, description="With perception: of each range, m")
    events: tuple[Event, ...] = Field((), description="Faults, each a `[[sim.events]]` table")

    @model_validator(mode="after")
    def _a_robot_for_each_route(self) -> Self:
        if len(self.routes) > self.robots:
            raise ValueError(f"sim.routes has {len(self.routes)} routes, but sim.robots is only {self.robots}")
        return self


class Scenario(Settings):
    site: SiteFiles
    sim: SimSettings = SimSettings()

    @model_validator(mode="after")
    def _sensor_sees_far_enough(self) -> Self:
        robot = self.robot
        needed = robot.safety_distance + robot.max_speed**2 / robot.max_acceleration + 0.5 * robot.max_speed
        if self.sim.sensor_range < needed:
            raise ValueError(
                f"sim.sensor_range ({self.sim.sensor_range}) is too short for two robots to stop in from "
                f"robot.max_speed ({robot.max_speed}); it must be at least {needed + 0.05:.1f}"
            )
        return self
