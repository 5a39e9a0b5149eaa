"""The ROS 2 driver's keys in `[driver]`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from patrold.drivers.link_options import LocalLink
from patrold.drivers.ros2.gateway.framing import DEFAULT_PORT

Topic = Annotated[str, Field(pattern=r"^(/?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*)?$", max_length=200)]
Frame = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(lambda frame: frame.removeprefix("/"))]
Triple = tuple[float, float, float]
ZENOH_ENDPOINT, GATEWAY_ENDPOINT = "tcp/127.0.0.1:7447", f"tcp/127.0.0.1:{DEFAULT_PORT}"


class Ros2Options(LocalLink):
    middleware: Literal["gateway", "rmw_zenoh", "ros2dds"] = Field(
        "rmw_zenoh", description="`gateway`: patrold's own, for any ROS 2. `ros2dds`: zenoh-bridge-ros2dds"
    )
    connect: tuple[str, ...] = Field(
        (ZENOH_ENDPOINT,), description=f"The robot's `rmw_zenohd` or bridge. For the gateway, `{GATEWAY_ENDPOINT}`"
    )
    domain: int = Field(0, ge=0, le=232, description="ROS_DOMAIN_ID, with rmw_zenoh")
    namespace: Topic = Field("", description="Put before each topic that does not start with a slash")
    command_topic: Topic = Field("cmd_vel", min_length=1, description="Velocity commands")
    stamped: bool | None = Field(None, description="Send TwistStamped, not Twist. Default: what the subscriber takes")
    tf: bool = Field(False, description="Take the pose and each sensor's mounting from tf. `add-robot` switches it on")
    tf_topic: Topic = Field("tf", min_length=1, description="Static transforms come on this name plus `_static`")
    map_frame: Frame = Field("map", description="The frame of the site's map")
    odom_frame: Frame = Field("odom", description="The frame of the odometry")
    base_frame: str = Field("base_link", max_length=200, description="The frame that the robot turns about")
    odometry_topic: Topic = Field("odom", description="Odometry, where tf does not give the pose")
    imu_topic: Topic = Field(
        "", description="Imu. If given, only speeds are taken from the odometry, and fused with it"
    )
    imu_rotation: Triple = Field((0.0, 0.0, 0.0), description="The IMU's roll, pitch and yaw on the base, degrees")
    pose_topic: Topic = Field("", description="PoseStamped or PoseWithCovarianceStamped in the map, in place of tf")
    covariance_topic: Topic = Field(
        "amcl_pose", description="With tf: where the localizer tells its covariance, if it does"
    )
    max_pose_sigma: float = Field(1.0, gt=0, description="The robot stops if its localizer is less sure than this, m")
    max_dead_reckoning: float = Field(
        3.0, gt=0, description="How far the robot may drive on odometry alone before its pose counts as stale, m"
    )
    base_height: float = Field(0.0, ge=-2, le=2, description="The height of the base's frame above the floor, m")
    cloud_topic: Topic = Field("", description="PointCloud2. Needed where there are ramps")
    scan_topic: Topic = Field("scan", description="LaserScan; not used if there is a `cloud_topic`")
    cloud_topics: tuple[Topic, ...] = Field((), max_length=4, description="With tf: several clouds at once")
    scan_topics: tuple[Topic, ...] = Field(
        (), max_length=8, description="With tf: several lasers at once. Either list replaces both single topics"
    )
    sensor_position: Triple = Field(
        (0.0, 0.0, 0.3), description="The sensor's position in the base's frame, m. If given, it overrides tf"
    )
    sensor_rotation: Triple = Field((0.0, 0.0, 0.0), description="Its roll, pitch and yaw, degrees; likewise")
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
    level_command: tuple[str, ...] = Field(
        (), description="A program to run after a ride in a lift. The level's name, x, y and yaw are added to its words"
    )
    image_topic: Topic = Field("", description="Image or CompressedImage, for the action `photo`")
    battery_topic: Topic = Field("battery_state", description="BatteryState. Empty if the base reports none")
    battery_volts: tuple[float, float] | None = Field(
        None, description="The voltage when empty and when full, for a base that reports no level"
    )
    estop_topic: Topic = Field("", description="The base's own emergency stop: Bool, or Create 3's WheelStatus")
    bumper_topic: Topic = Field("", description="Its bumper: Bool, or Create 3's HazardDetectionVector")
    docking: Literal["create3", "nav2"] | None = Field(None, description="Dock by these actions; needs the gateway")
    dock_action: Topic = Field("", description="Default: `dock` for Create 3, and `dock_robot` for Nav2")
    undock_action: Topic = Field("", description="Default: `undock` for Create 3, and `undock_robot` for Nav2")
    dock_type: str = Field("", max_length=200, description="Nav2's dock plug-in, if its server has several")
    dock_topic: Topic = Field("", description="String: `dock NAME` or `undock`, at 10 Hz, for a node of your own")
    docked_topic: Topic = Field(
        "docked", description="Bool or DockStatus, at 1 Hz: is the base on a dock? For Create 3, `dock_status`"
    )

    @model_validator(mode="before")
    @classmethod
    def _gateway_has_its_own_port(cls, given: Any) -> Any:
        is_gateway = isinstance(given, dict) and given.get("middleware") == "gateway"
        return {"connect": (GATEWAY_ENDPOINT,)} | given if is_gateway else given

    @model_validator(mode="after")
    def _has_a_pose_and_a_sensor(self) -> Self:
        if not (self.tf or self.odometry_topic or self.pose_topic):
            raise ValueError("odometry_topic and pose_topic are both empty; give at least one, or set tf = true")
        sensors = [self.full_name(topic) for topic in (*self.clouds, *self.lasers)]
        if not sensors:
            raise ValueError("cloud_topic and scan_topic are both empty; give at least one")
        if "" in (*self.cloud_topics, *self.scan_topics) or len(set(sensors)) < len(sensors):
            raise ValueError("scan_topics and cloud_topics must name each sensor's topic once")
        if len(sensors) > 1 and not self.mounts_by_tf:
            raise ValueError("several sensors need tf = true, and neither sensor_position nor sensor_rotation")
        if self.imu_topic and not self.odometry_topic:
            raise ValueError("imu_topic needs an odometry_topic for the wheels' speed")
        return self

    @model_validator(mode="after")
    def _can_reach_the_base(self) -> Self:
        if self.dock_topic and not self.docked_topic:
            raise ValueError("dock_topic needs a docked_topic, or the robot cannot know when to drive again")
        if self.docking and self.dock_topic:
            raise ValueError("docking and dock_topic are two ways to dock; keep one")
        if self.docking and self.middleware != "gateway":
            raise ValueError('docking needs middleware = "gateway", which cancels a goal even if the daemon freezes')
        if self.middleware == "gateway" and not re.fullmatch(r"tcp/[^\s?#]+:\d+", " ".join(self.connect)):
            raise ValueError(f'connect must be the one address of the gateway, such as ["{GATEWAY_ENDPOINT}"]')
        if self.battery_volts and not 0 < self.battery_volts[0] < self.battery_volts[1]:
            raise ValueError("battery_volts must be the voltage when empty, and then the higher one when full")
        return self

    @property
    def clouds(self) -> tuple[str, ...]:
        if self.cloud_topics or self.scan_topics:
            return self.cloud_topics
        return (self.cloud_topic,) if self.cloud_topic else ()

    @property
    def lasers(self) -> tuple[str, ...]:
        if self.cloud_topics or self.scan_topics:
            return self.scan_topics
        return (self.scan_topic,) if self.scan_topic and not self.cloud_topic else ()

    @property
    def mounts_by_tf(self) -> bool:
        return self.tf and not {"sensor_position", "sensor_rotation"} & self.model_fields_set

    @property
    def docked_state_topic(self) -> str:
        """The topic that says whether the base is docked; empty if there is none."""
        if self.dock_topic or (self.docking and "docked_topic" in self.model_fields_set):
            return self.docked_topic
        return "dock_status" if self.docking == "create3" else ""

    def full_name(self, topic: str) -> str:
        """Return the topic's name with the namespace applied, and with a leading slash."""
        return topic if topic.startswith("/") else "/" + f"{self.namespace}/{topic}".lstrip("/")
