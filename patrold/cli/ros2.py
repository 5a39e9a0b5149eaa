"""`patrolctl driver discover` and `driver files`: set the ROS 2 driver up on a robot."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import tomli_w

from mapping.files import InputError, atomic_binary_file, atomic_text_file, read_text
from patrold.cli.terminal import printable, progress
from patrold.drivers import driver_options, ros2
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.ros2.survey import survey
from patrold.onboard.config import DriverSettings
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.logs import log_as_tool
from patrold.runtime.toml import load, read_toml, with_table

_SUPERSEDED = ("scan_topic", "cloud_topic", "pose_topic", "sensor_position", "sensor_rotation")
"""The keys whose job the discovered ones take over."""


def discover(args: Namespace) -> int:
    log_as_tool()
    config = read_toml(args.config) if args.config else {}
    perceives = isinstance(perception := config.get("perception"), dict) and bool(perception.get("enabled"))
    given: dict[str, Any] = {"connect": [args.connect]} if args.connect else {}
    given |= {"domain": args.domain} if args.domain is not None else {}
    given |= {"insecure": True} if args.insecure else {}
    candidates = [load(Ros2Options, given | {"middleware": middleware}, ()) for middleware in ("gateway", "rmw_zenoh")]
    with progress("Listening to the robot"):
        found = survey(candidates, args.namespace, args.seconds, needs_localizer=not perceives)
    if args.config and not found.missing:
        _write(args.config, config.get("driver"), found.keys)
    if args.json:
        print(json.dumps({"driver": found.keys, "notes": found.notes, "missing": found.missing}))
        return FAILED if found.missing else OK
    print(tomli_w.dumps({"driver": found.keys}), end="")
    said = [*found.notes, *found.missing]
    if args.config:
        said.append(f"{args.config} is left as it was." if found.missing else f"Wrote [driver] into {args.config}.")
    for line in said:
        print(printable(line), file=sys.stderr)
    return FAILED if found.missing else OK


def _write(file: Path, old: Any, keys: dict[str, Any]) -> None:
    """Keys that cannot be discovered, such as `no_echo`, are kept."""
    is_ros2 = isinstance(old, dict) and old.get("kind") == "ros2"
    table = {key: value for key, value in old.items() if key not in _SUPERSEDED} | keys if is_ros2 else keys
    try:
        driver_options("ros2", DriverSettings(**table).options)
    except InputError as error:
        raise InputError(f"{file}: with what was discovered, {error}") from None
    text = with_table(file, read_text(file), "driver", table)
    with atomic_text_file(file) as out:
        out.write(text)


def files(args: Namespace) -> int:
    package = Path(ros2.__file__).parent
    targets = {
        args.out / "patrold_gateway" / each.name: each for each in (package / "gateway").iterdir() if each.is_file()
    }
    targets[args.out / "zenoh-loopback.json5"] = package / "zenoh-loopback.json5"
    (args.out / "patrold_gateway").mkdir(parents=True, exist_ok=True)
    for target, source in targets.items():
        with atomic_binary_file(target) as file:
            file.write(source.read_bytes())
    text = (
        f"Wrote the gateway to {args.out / 'patrold_gateway'}. It has a launch file and a systemd unit.\n"
        f"To try it on the robot, source ROS and run `python3 -m patrold_gateway` in {args.out}.\n"
        f"If you use rmw_zenoh or the bridge instead, start it with {args.out / 'zenoh-loopback.json5'}."
    )
    print(json.dumps({"files": sorted(map(str, targets))}) if args.json else text)
    return OK
