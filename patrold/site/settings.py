"""The settings that a daemon's configuration and a simulation scenario share."""

from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from mapping.live.settings import PerceptionSettings
from mapping.settings import MapOptions, TerrainSettings
from patrold.runtime.toml import FilePath
from planners.builders.settings import GraphSettings
from planners.settings import Tuning
from protocol.messages import NodeName, Position

Waypoints: TypeAlias = tuple[NodeName | Position, ...]


class SiteFiles(MapOptions):
    """Where to patrol: a map with a graph, or a built-in site."""

    map: FilePath | None = Field(None, description="A point cloud, a mesh, an OctoMap or a floor plan")
    graph: FilePath | None = Field(None, description="A patrol graph, or waypoints")
    builtin: str | None = Field(
        None, description="The name of a built-in scenario, for its map, and its graph unless one is given"
    )
    trajectory: FilePath | None = Field(None, description=MapOptions.model_fields["trajectory"].description)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.map is None) == (self.builtin is None) or (self.map and not self.graph):
            raise ValueError("give both site.map and site.graph, or site.builtin in place of the map")
        return self

    def resolved(self) -> Self:
        """Return a copy with absolute paths, which are valid from any working directory."""
        return self.model_copy(update={key: value.resolve() for key, value in self if isinstance(value, Path)})


class Settings(Tuning):
    """What a daemon's configuration and a scenario have in common."""

    format: Literal[1] = Field(1, description="The version of this file's format")
    terrain: TerrainSettings = TerrainSettings()
    graph: GraphSettings = GraphSettings()
    perception: PerceptionSettings = PerceptionSettings()
