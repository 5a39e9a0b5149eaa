"""The planners' settings. Where the paper gives a value, it is the default."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mapping.settings import Body, Section

THRESHOLD_GAP = 0.05
"""The least gap between two battery thresholds, as a fraction of a full charge. It exceeds a gauge's noise."""


class RobotSettings(Body):
    """The robot's body and its limits of motion."""

    max_speed: float = Field(0.2, ge=0.01, le=5, description="v_max, m/s")
    max_turn_rate: float = Field(1.0, ge=0.05, le=10, description="rad/s")
    max_acceleration: float = Field(2.0, ge=0.05, le=20, description="Also what the brakes can be trusted with, m/s²")
    max_turn_acceleration: float = Field(4.0, ge=0.1, le=50, description="rad/s²")
    latency: float = Field(
        0.0, ge=0, le=0.5, description="A first guess of the time from a command until the pose shows it, s"
    )
    max_slip_gain: float = Field(
        3.5, ge=1, le=10, description="Turns are commanded up to this much faster if the base slips"
    )
    max_tilt: float = Field(40.0, gt=0, le=80, description="The robot stops when it leans further than this, degrees")
    map_tolerance: float = Field(
        0.1,
        ge=0.02,
        le=1,
        description="A sensed point this near a mapped wall is that wall, m. The map's measured error is added",
    )
    reverse: bool = Field(True, description="May drive backwards to save a turn; see also `planner.baseline_motion`")
    safety_distance: float = Field(1.2, gt=0, le=10, description="D_s: centres closer than this interfere, m")

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if self.safety_distance < 2 * self.radius:
            raise ValueError(
                f"robot.safety_distance ({self.safety_distance}) must be at least twice robot.radius ({self.radius})"
                f"{', the reach of the footprint' if self.footprint else ''}; raise it to {2 * self.radius:g} or more"
            )
        if self.max_tilt < self.max_slope:
            raise ValueError(f"robot.max_tilt ({self.max_tilt}) must be at least robot.max_slope ({self.max_slope})")
        return self


class PatrolSettings(Section):
    """Settings for choosing goals (the paper's topological level): the agent, shared idleness and the team model."""

    strategy: str = Field("planned", description="How goals are chosen, and how robots give way")
    style: Literal["efficient", "guard"] = Field(
        "efficient",
        description="How `planned` patrols: `efficient` for the least idleness, or `guard` to keep moving, walk every "
        "edge and be hard to predict",
    )
    visit_radius: float = Field(0.5, ge=0.05, le=20, description="R_v: a node is visited from this close, m")
    critical_failure_time: float = Field(5.0, gt=0, description="T_pcr: planning failures turn critical after this, s")
    critical_conflict_time: float = Field(5.0, gt=0, description="T_ncr: node conflicts turn critical after this, s")
    sleep_time: float = Field(0.1, ge=0.01, le=1, description="T_sleep: period of the agent's loop, s")
    announce_period: float = Field(1.0, ge=0.1, description="Period at which a selected goal is repeated, s")
    idleness_period: float = Field(5.0, ge=0.1, description="T_idln: period of the idleness message, s")
    expiry_time: float = Field(10.0, ge=2, description="T_exp: a silent teammate loses its claims after this, s")

    @model_validator(mode="after")
    def _claims_are_renewed_in_time(self) -> Self:
        if self.announce_period >= self.expiry_time:
            raise ValueError(
                f"patrol.announce_period ({self.announce_period}) must be below patrol.expiry_time ({self.expiry_time})"
            )
        return self


class PlannerSettings(Section):
    """Settings for path planning (the paper's metric level): future trails, the search and its cost function."""

    trail_radius: float = Field(1.5, gt=0, le=50, description="R_c: a future trail is cropped this far out, m")
    trail_range: float = Field(1.5, gt=0, le=50, description="R_t: future trails further away are ignored, m")
    local_radius: float = Field(2.5, ge=0.5, le=50, description="R_l: reach of the local planner, m")
    max_step: float = Field(0.6, gt=0, le=5, description="Longest step of the randomized search, m")
    attempts: int = Field(5, ge=1, le=100, description="l_max: tries for a first path to a goal")
    wait_time: float = Field(0.5, ge=0.05, description="T_wait: pause between those tries, s")
    replan_period: float = Field(0.5, ge=0.05, le=1, description="Period of replanning and of the path message, s")
    baseline_motion: Literal["paper", "smooth", "right-of-way"] = Field(
        "paper",
        description="How `cc`, `cwmc` and `no-cc` drive: as in the `paper`; on `smooth` paths, and backwards too; or "
        "with the default's `right-of-way` as well",
    )
    climb_weight: float = Field(0.5, ge=0, le=100, description="λ_z: cost of a metre up or down")
    traversability_weight: float = Field(5.0, ge=0, le=100, description="λ_t: weight of traversability against length")

    @model_validator(mode="after")
    def _trails_are_seen_whole(self) -> Self:
        if self.trail_range < self.trail_radius:
            raise ValueError(
                f"planner.trail_range ({self.trail_range}) must be at least planner.trail_radius ({self.trail_radius})"
            )
        return self


class BatterySettings(Section):
    """When the robot charges. These apply only if the site has docks and the driver reports the battery level."""

    enabled: bool = Field(True, description="Go to charge by itself")
    reserve: float = Field(0.15, gt=0, lt=1, description="Reach a dock with this much left; below it, raise an alert")
    top_up_below: float = Field(0.6, gt=0, lt=1, description="Below this, charge early when it is this robot's turn")
    resume: float = Field(0.95, gt=0, le=1, description="Leave the dock at this charge")
    run_hours: float = Field(
        4.0, ge=0.01, le=1000, description="A first guess of the hours of driving on a full charge"
    )
    charge_hours: float = Field(1.0, ge=0.001, le=100, description="The hours that charging from empty to full takes")
    standby_share: float = Field(0.25, gt=0, le=1, description="Standing uses this share of what driving does")
    margin: float = Field(1.5, ge=1, le=10, description="The way to a dock may take this many times as long as planned")
    hold_up: float = Field(
        300.0, ge=0, le=1e5, description="The robot allows for this much waiting on its way to a dock, s"
    )
    dock_timeout: float = Field(
        90.0, ge=5, le=3600, description="Docking counts as failed if it takes longer than this, s"
    )

    @model_validator(mode="after")
    def _thresholds_rise(self) -> Self:
        for low, high in (("reserve", "top_up_below"), ("top_up_below", "resume")):
            if getattr(self, low) + THRESHOLD_GAP > getattr(self, high) + 1e-9:
                raise ValueError(
                    f"battery.{low} ({getattr(self, low)}) must be at least {THRESHOLD_GAP} below "
                    f"battery.{high} ({getattr(self, high)})"
                )
        return self


class Tuning(Section):
    """All the settings that the planners depend on, apart from the site."""

    robot: RobotSettings = RobotSettings()
    patrol: PatrolSettings = PatrolSettings()
    planner: PlannerSettings = PlannerSettings()
    battery: BatterySettings = BatterySettings()
