"""The settings of perception."""

from typing import Literal

from pydantic import Field

from mapping.settings import Section


class PerceptionSettings(Section):
    """Localization and the live map, from odometry and a 3D LiDAR.

    When it is off, the driver's pose is taken to be in the map's frame.
    """

    enabled: bool = Field(False, description="In the simulator: a ray-cast LiDAR and drifting odometry, not true poses")
    period: float = Field(0.3, ge=0.05, le=1, description="The time between two scans that are used, s")
    voxel: float = Field(0.2, ge=0.05, le=2, description="Scans and the map are matched at this resolution, m")
    max_drift: float = Field(0.5, gt=0, description="The robot stops when odometry alone may be this far off, m")
    drift_rate: float = Field(0.03, gt=0, le=1, description="How far off odometry may be, for each metre")
    live_range: float = Field(5.0, ge=0, le=30, description="The map is updated this far around the robot, m; 0: never")
    memory: float = Field(120.0, ge=1, description="Something new on the floor is believed this long out of sight, s")
    clear_walls: Literal["scanned", "always", "never"] = Field(
        "scanned",
        description="When a wall that the LiDAR sees through counts as open. `scanned`: not on a plan or a mesh",
    )
