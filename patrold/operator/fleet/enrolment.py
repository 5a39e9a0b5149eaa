"""Creates a fleet, and enrols robots in it by writing each one's credentials, configuration and systemd unit."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from mapping.files import InputError, atomic_folder, atomic_text_file
from patrold.drivers import driver_options
from patrold.drivers.presets import preset_file
from patrold.onboard.config import DaemonConfig, DriverSettings
from patrold.operator.fleet import folder as names
from patrold.operator.fleet.folder import Fleet, Member, Roster
from patrold.runtime import credentials
from patrold.runtime.endpoints import DEFAULT_PORT, is_loopback
from patrold.runtime.toml import load, read_toml
from protocol.messages import NAME_PATTERN

UNIT = "patrold.service"
_COMMON = """\
# Settings for every robot that is added from now on; docs/configuration.md has all keys.
# Robots that share a patrol should share [robot], [patrol], [planner] and [terrain].

[mission]
resume_after_restart = false

[patrol]
# A guard keeps moving, walks every edge of the graph, and cannot be timed by someone who watches it. "efficient" visits
# the nodes more often, but like clockwork, and may park robots and leave corridors out. See docs/strategies.md.
style = "guard"

"""
_ANY_ROBOT = """\
[robot]
# Give the robot's outline, with x ahead, or else the radius of a circle that holds it. The default radius is 0.47 m.
# footprint = [[0.35, 0.3], [-0.35, 0.3], [-0.35, -0.3], [0.35, -0.3]]
# radius = 0.47
safety_distance = 1.2
max_speed = 0.2
# Anything lower than this counts as floor, on a 3D map and in a cloud. 0.2 m suits a tracked robot that climbs stairs.
# For a small indoor robot, give what it really drives over, such as 0.02.
max_step = 0.2

# The pose and the sensors' mountings come from tf. `patrolctl driver discover` finds the robot's topics and frames.
[driver]
kind = "ros2"
"""


def unit_text(name: str = UNIT) -> str:
    """Return the text of a systemd unit. A wheel has the units beside this module, and a checkout in configs/."""
    packaged = Path(__file__).with_name(name)
    return (packaged if packaged.exists() else Path(__file__).parents[3] / "configs" / name).read_text()


def create_fleet(folder: Path, name: str, preset: str | None = None) -> Fleet:
    robot = preset_file(preset).read_text() if preset else _ANY_ROBOT
    roster = load(Roster, {"name": name}, ())
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder}: something is there already, and a fleet's keys are never replaced; name a new folder"
        )
    with atomic_folder(folder, last="fleet.toml") as draft:
        authority = draft / names.AUTHORITY, draft / names.AUTHORITY_KEY
        credentials.make_authority(name, *authority)
        credentials.issue_certificate("operator", *authority, draft / names.LINK_CERTIFICATE, draft / names.LINK_KEY)
        credentials.make_operator_key(draft / names.SIGNING_KEY, draft / names.VERIFYING_KEY)
        (draft / "common.toml").write_text(_COMMON + robot)
        Fleet(draft, roster).save()
    return Fleet(folder, roster)


def add_robot(
    fleet: Fleet,
    name: str,
    address: str,
    overrides: Iterable[tuple[str, Any]],
    executable: str,
    preset: str | None = None,
) -> Path:
    """Write a new robot's folder, add the robot to the roster, and return the folder.

    Each robot connects to those that were added before it, so their configurations need not change. The tables of a
    `preset` replace those of `common.toml`.
    """
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"{name!r} cannot name a robot: use up to 32 letters, digits, '_', '.' and '-'")
    if name in fleet.roster.robots:
        raise InputError(f"the fleet has a robot {name!r} already; choose another name, or retire that one first")
    endpoint, listen = _endpoints(address)
    for other in (other for other, member in fleet.roster.robots.items() if member.endpoint == endpoint):
        raise InputError(f"--address {address}: {other} has that address; give another host or port")
    common = fleet.folder / "common.toml"
    config: dict[str, Any] = {"format": 1, "name": name, "fleet": fleet.roster.name} | (
        read_toml(common) if common.exists() else {}
    )
    config |= read_toml(preset_file(preset)) if preset else {}
    config["network"] = {"listen": [listen], "connect": [member.endpoint for member in fleet.roster.robots.values()]}
    config["security"] = {
        "authority": "ca.pem",
        "certificate": "robot.pem",
        "key": "robot.key",
        "operator": "operator.pub",
    }
    checked = load(DaemonConfig, config, overrides, common)
    if (checked.name, checked.fleet) != (name, fleet.roster.name):
        raise InputError(f"name and fleet cannot be set in {common} or by --set")
    if checked.driver.kind == "ros2":  # the key's own default must stay as it is, for files that lack it
        config["driver"].setdefault("tf", True)
    driver_options(checked.driver.kind, DriverSettings(**config.get("driver", {})).options)

    target = fleet.folder / "robots" / name
    shutil.rmtree(target, ignore_errors=True)  # a retired robot or an interrupted attempt may have left one
    with atomic_folder(target) as draft:
        authority = fleet.folder / names.AUTHORITY, fleet.folder / names.AUTHORITY_KEY
        certificate = credentials.issue_certificate(name, *authority, draft / "robot.pem", draft / "robot.key")
        for shared in (names.AUTHORITY, names.VERIFYING_KEY):
            shutil.copy(fleet.folder / shared, draft)
        with atomic_text_file(draft / "patrold.toml") as file:
            file.write(tomli_w.dumps(config))
        (draft / UNIT).write_text(unit_text().replace("/opt/patrold/bin/patrold", executable))
        draft.chmod(0o755)  # the service's user must read the configuration; the key stays private to its owner
    robots = fleet.roster.robots | {name: Member(endpoint=endpoint, certificate=certificate)}
    Fleet(fleet.folder, fleet.roster.model_copy(update={"robots": robots})).save()
    return target


def _endpoints(address: str) -> tuple[str, str]:
    """Return the endpoint at which others reach the robot, and the endpoint on which it listens."""
    parts = re.fullmatch(r"([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:]+\])(?::(\d{1,5}))?", address)
    if parts is None:
        raise InputError(f"--address {address}: write it as HOST or HOST:PORT, with an IPv6 address in brackets")
    host, port = parts[1], parts[2] or DEFAULT_PORT
    own = host if is_loopback(host) else "[::]" if host.startswith("[") else "0.0.0.0"
    return f"tls/{host}:{port}", f"tls/{own}:{port}"
