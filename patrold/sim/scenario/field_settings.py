"""The `[sim.field]` settings: how large the errors and disturbances of the field world are."""

from pydantic import Field

from mapping.settings import Section

WANDER_LIMIT = 3.0
"""The localizer's ordinary error, not counting jumps, is clipped to this many standard deviations."""


class FieldSettings(Section):
    """The flaws of the world with `sim.realism = "field"`. A size of 0 switches a flaw off."""

    position_error: float = Field(0.05, ge=0, le=1, description="The localizer's standard deviation on each axis, m")
    heading_error: float = Field(
        1.0, ge=0, le=20, description="The standard deviation of the localizer's heading, degrees"
    )
    fix_period: float = Field(0.5, ge=0.1, le=10, description="The time between two of the localizer's fixes, s")
    jump: float = Field(
        0.3, ge=0, le=2, description="At times the localizer's error grows to at most this, and snaps back, m"
    )
    jump_period: float = Field(120.0, ge=1, description="The mean time between two jumps, s")
    wheel_error: float = Field(
        0.02, ge=0, le=0.5, description="The relative error of the odometry's distances and turns"
    )
    command_lag: float = Field(
        0.2, ge=0, le=2, description="The time until the base acts on a command, s, in steps of 0.1"
    )
    field_of_view: float = Field(270.0, ge=30, le=360, description="The laser's field of view, degrees")
    ray_spacing: float = Field(1.5, ge=0.1, le=5, description="The angle between two of the laser's rays, degrees")
    range_noise: float = Field(0.015, ge=0, le=0.2, description="The standard deviation of a range, m")
    dropouts: float = Field(0.02, ge=0, le=1, description="The share of rays that are invalid")
    wall_error: float = Field(0.04, ge=0, le=0.3, description="Walls are up to this far off the map on each axis, m")
    clutter: float = Field(3.0, ge=0, le=50, description="Things that the map lacks, per 100 m² of floor, if they fit")
    people: float = Field(1.0, ge=0, le=20, description="People per 100 m² of floor; at least one, unless this is 0")
    walking_speed: float = Field(1.2, ge=0.2, le=2.5, description="People's mean speed, m/s")

    @property
    def worst_position_error(self) -> float:
        """The upper bound of the localizer's position error, m."""
        return max(self.jump, WANDER_LIMIT * self.position_error)
