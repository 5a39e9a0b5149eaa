"""The ROS 2 driver's keys in `[driver]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from patrold.drivers.link_options import LocalLink

Topic = Annotated[str, Field(pattern=r"^(/?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*)?$", max_length=200)]
Triple = tuple[float, float, float]


class Ros2Options(LocalLink):
    connect: tuple[str, ...] = Field(("tcp/127.0.0.1:7447",), description="The robot's `rmw_zenohd`, or its bridge")
    middleware: Literal["rmw_zenoh", "ros2dds"] = Field("rmw_zenoh", description="`ros2dds`: zenoh-bridge-ros2dds")
    domain: int = Field(0, ge=0, le=232, description="ROS_DOMAIN_ID, with rmw_zenoh")
    namespace: Topic = Field("", description="Put before each topic that does not start with a slash")
    command_topic: Topic = Field("cmd_vel", min_length=1, description="Velocity commands")
    stamped: bool = Field(False, description="Send TwistStamped in place of Twist")
    base_frame: str = Field("base_link", max_length=200, description="The frame that a TwistStamped names")
    odometry_topic: Topic = Field("odom", description="Odometry; in the map's frame if there is no `pose_topic`")
    imu_topic: Topic = Field(
        "", description="Imu. If given, only speeds are taken from the odometry, and fused with it"
    )
    imu_rotation: Triple = Field((0.0, 0.0, 0.0), description="The IMU's roll, pitch and yaw on the base, degrees")
    pose_topic: Topic = Field("", description="PoseStamped or PoseWithCovarianceStamped in the map's frame")
    max_dead_reckoning: float = Field(
        3.0, gt=0, description="How far the robot may drive on odometry alone before its pose counts as stale, m"
    )
    base_height: float = Field(0.0, ge=-2, le=2, description="The height of the base's frame above the floor, m")
    cloud_topic: Topic = Field("", description="PointCloud2. Needed where there are ramps")
    scan_topic: Topic = Field("scan", description="LaserScan; not used if there is a `cloud_topic`")
    sensor_position: Triple = Field((0.0, 0.0, 0.3), description="The position of the sensor in the base's frame, m")
    sensor_rotation: Triple = Field((0.0, 0.0, 0.0), description="The sensor's roll, pitch and yaw, degrees")
    sensor_range: float = Field(4.0, ge=0.5, le=30, description="Points further away are ignored, m")
    cloud_field_of_view: float = Field(
        360.0, ge=60, le=360, description="What the cloud covers around straight ahead, degrees"
    )
    detect_drops: bool = Field(
        True, description="Floor that is missing from the cloud is a drop. Switch it off on glossy or black floors"
    )
    blind_radius: float | None = Field(
        None, ge=0, description="Points this near are the robot itself, m; default: its footprint, or 0.8 of its radius"
    )
    no_echo: Literal["inf", "zero", "nan"] = Field(
        "inf", description="What the laser reads where nothing is in range. REP 117 says inf; some drivers differ"
    )
    battery_topic: Topic = Field("battery_state", description="BatteryState")
    dock_topic: Topic = Field("", description="String: `dock NAME` or `undock`, at 10 Hz. Empty for a charging pad")
    docked_topic: Topic = Field("docked", description="Bool, at 1 Hz: is the base on a dock? With `dock_topic`")

    @model_validator(mode="after")
    def _has_a_pose_and_a_sensor(self) -> Self:
        for one, other in (("odometry_topic", "pose_topic"), ("cloud_topic", "scan_topic")):
            if not getattr(self, one) and not getattr(self, other):
                raise ValueError(f"{one} and {other} are both empty; give at least one")
        if self.imu_topic and not self.odometry_topic:
            raise ValueError("imu_topic needs an odometry_topic for the wheels' speed")
        if self.dock_topic and not self.docked_topic:
            raise ValueError("dock_topic needs a docked_topic, or the robot cannot know when to drive again")
        return self

    def full_name(self, topic: str) -> str:
        """Return the topic's name with the namespace applied, and without a leading slash."""
        return topic[1:] if topic.startswith("/") else f"{self.namespace}/{topic}".lstrip("/")
