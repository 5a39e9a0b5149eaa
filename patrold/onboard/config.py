"""The models of a daemon's TOML configuration, one for each section."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mapping.files import InputError
from mapping.settings import Section
from patrold.actions import ActionSettings
from patrold.drivers import DriverSetup, driver_options
from patrold.equipment import EquipmentSetup, equipment_options
from patrold.runtime.endpoints import DEFAULT_PORT, check_endpoints, is_loopback
from patrold.runtime.folders import state_home
from patrold.runtime.toml import FilePath
from patrold.site.settings import Settings, SiteFiles, Waypoints
from protocol.messages import Name
from protocol.transports.settings import NodeSettings, Tls


class NetworkSettings(Section):
    """The Zenoh endpoints over which the fleet talks. Nothing else is opened, and nothing is multicast."""

    listen: tuple[str, ...] = Field((f"tcp/127.0.0.1:{DEFAULT_PORT}",), description="Where others reach this robot")
    connect: tuple[str, ...] = Field((), description="Where this robot reaches teammates; one side of a pair will do")
    insecure: bool = Field(False, description="Allow endpoints beyond loopback that ask for no certificate")


class SecuritySettings(Section):
    """This robot's credentials, as `patrolctl fleet add-robot` makes them."""

    authority: FilePath = Field(description="The fleet's CA certificate")
    certificate: FilePath = Field(description="This robot's certificate")
    key: FilePath = Field(description="Its private key. A systemd credential of the same file name is preferred")
    operator: FilePath = Field(description="The public key that every order must be signed with")

    @property
    def tls(self) -> Tls:
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        handed_over = folder and Path(folder, self.key.name).exists()
        return Tls(self.authority, self.certificate, Path(folder or "", self.key.name) if handed_over else self.key)


class MissionSettings(Section):
    """When the robot may move without being told again."""

    autostart: bool = Field(False, description="Patrol `site` from the start, for as long as no order says otherwise")
    resume_after_restart: bool = Field(False, description="Carry on by itself after a crash, a reboot or a power cut")
    max_silence: float | None = Field(
        None,
        ge=5,
        le=86400,
        description="Pull aside and stop after this long with no proof of an operator's machine or a core, s",
    )
    start_level: str | None = Field(
        None, description="The level that a base with a 2D localizer starts on. Change it after carrying the robot"
    )
    journal_megabytes: float = Field(
        64, ge=1, le=1e5, description="The most disk that the journal takes. Past it the oldest entries are dropped"
    )
    photo_megabytes: float = Field(
        256, ge=1, le=1e5, description="The most disk that photos take. Past it the oldest are dropped"
    )
    state_dir: FilePath | None = Field(None, description="Default: systemd's, or ~/.local/state/patrold/FLEET/NAME")


class DriverSettings(BaseModel):
    """How the daemon reaches its base. The other keys are the driver's own: see docs/drivers.md."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str = Field("sim", description="`ros2`, `sim`, an installed driver, or module:Class")

    @property
    def options(self) -> dict[str, Any]:
        return self.model_extra or {}


class EquipmentSettings(DriverSettings):
    """How the daemon reaches doors and lifts. The other keys are the adapter's own: see docs/buildings.md."""

    kind: str = Field("", description="`rmf`, an installed adapter, or module:Class. With none, no lift is used")


class MetricsSettings(Section):
    """Prometheus metrics over HTTP."""

    port: int | None = Field(None, ge=1, le=65535, description="Unset, nothing is served")
    host: str = Field("127.0.0.1", description="The address to listen on")
    insecure: bool = Field(False, description="Allow an address beyond loopback; anyone there can read the metrics")

    @model_validator(mode="after")
    def _stays_on_loopback(self) -> Self:
        if not is_loopback(self.host) and not self.insecure:
            raise ValueError(f"metrics.host ({self.host}) is beyond loopback; set metrics.insecure = true to allow it")
        return self


class LogSettings(Section):
    """The daemon's log, on standard error."""

    level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least severity shown")


class DaemonConfig(Settings):
    name: Name = Field(description="This robot's name, unique in the fleet; the lower name wins a tie")
    fleet: Name = Field("default", description="Robots hear only their own fleet")
    route: Waypoints = Field((), description="Route mode: loop over these nodes or positions, with no agent")
    site: SiteFiles | None = None
    network: NetworkSettings = NetworkSettings()
    security: SecuritySettings | None = None
    mission: MissionSettings = MissionSettings()
    driver: DriverSettings = DriverSettings()
    equipment: EquipmentSettings = EquipmentSettings()
    actions: ActionSettings = ActionSettings()
    metrics: MetricsSettings = MetricsSettings()
    log: LogSettings = LogSettings()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        network = self.network
        endpoints = (*network.listen, *network.connect)
        check_endpoints(endpoints, secured=self.security is not None, insecure=network.insecure, key="network.insecure")
        if self.perception.enabled and self.driver.options.get("pose_topic"):
            raise ValueError("perception.enabled and driver.pose_topic both give the pose; keep one")
        if self.mission.autostart and self.site is None:
            raise ValueError("mission.autostart needs a [site] to patrol")
        return self

    @property
    def driver_setup(self) -> DriverSetup:
        """Raise `InputError` if the driver is unknown or refuses its keys."""
        options = driver_options(self.driver.kind, self.driver.options)
        return DriverSetup(self.fleet, self.name, self.robot, options, daemon_localizes=self.perception.enabled)

    @property
    def equipment_setup(self) -> EquipmentSetup | None:
        """Raise `InputError` if the adapter is unknown or refuses its keys."""
        if not self.equipment.kind and self.equipment.options:
            raise InputError('equipment: its keys need a kind, such as kind = "rmf"')
        options = equipment_options(self.equipment.kind, self.equipment.options) if self.equipment.kind else None
        return EquipmentSetup(self.fleet, self.name, options) if options else None

    @property
    def node(self) -> NodeSettings:
        tls = self.security.tls if self.security else None
        return NodeSettings(self.fleet, self.name, self.network.listen, self.network.connect, tls)

    @property
    def state_dir(self) -> Path:
        return Path(self.mission.state_dir or os.environ.get("STATE_DIRECTORY") or state_home(self.fleet) / self.name)
