"""`patrolctl driver check`: runs the conformance test on a robot's driver, and draws its scan on the map."""

import asyncio
import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from mapping import InputError, se3
from mapping.files import check_output
from mapping.footprint import footprint_of
from mapping.pointmap import PointMap
from patrold.analysis.report.scan_picture import draw_scan
from patrold.cli.map_options import map_options
from patrold.cli.terminal import printable, progress
from patrold.drivers import Finding, Problem, find_driver
from patrold.drivers.conformance import check_driver
from patrold.onboard.config import DaemonConfig
from patrold.runtime.exits import FAILED, OK
from patrold.runtime.logs import log_as_daemon
from patrold.runtime.toml import load, parse_override, read_toml
from patrold.site.loading import read_judged_map
from planners import Reading

_ON_A_WALL, _LEAST_SHARE = 0.15, 0.5
_WALL_HEIGHTS = 0.15, 1.2
"""Map points at these heights above the robot's floor count as walls, m."""


def check(args: Namespace) -> int:
    log_as_daemon("warning")
    config = load(DaemonConfig, read_toml(args.config), map(parse_override, args.set), args.config)
    try:
        setup = config.driver_setup
    except InputError as error:
        raise InputError(f"{args.config}: {error}") from None
    site_map = _map_of(args, config)
    if picture := args.out or (Path("scan.png") if site_map else None):
        check_output(picture, ".png")

    async def run() -> tuple[list[Finding], Reading | None]:
        driver, robot = find_driver(config.driver.kind)(setup), config.robot
        return await check_driver(
            driver, robot.radius, move=args.move, patience=args.timeout, limits=robot
        ), driver.read()

    with progress("Checking the driver"):
        findings, reading = asyncio.run(run())
    if picture and reading and (len(reading.scan) or not reading.docked):
        findings += _draw(picture, reading, config, site_map)
    return conclude(findings, args.json)


def conclude(findings: list[Finding], as_json: bool) -> int:
    print(json.dumps([asdict(found) for found in findings]) if as_json else "\n".join(map(_as_text, findings)))
    return OK if all(found.passed for found in findings) else FAILED


def _as_text(finding: Finding) -> str:
    line = printable(f"{'ok  ' if finding.passed else 'FAIL'} {finding.rule}: {finding.detail}")
    return f"{line}\n     Cure: {printable(finding.cure)}" if finding.cure else line


def _map_of(args: Namespace, config: DaemonConfig) -> PointMap | None:
    """With perception, the driver's pose is not in the map."""
    if config.perception.enabled:
        if args.map:
            raise InputError("--map: with perception.enabled the driver has no pose in the map; leave --map out")
        return None
    if args.map:
        return read_judged_map(args.map, map_options(args), config)
    return read_judged_map(config.site.map, config.site, config) if config.site and config.site.map else None


def _draw(picture: Path, reading: Reading, config: DaemonConfig, site_map: PointMap | None) -> list[Finding]:
    pose, reach, outline = se3.planar(*reading.pose), reading.sensor_range + 1, footprint_of(config.robot).outline
    scan, outline = se3.apply(pose, reading.scan), se3.apply(pose, np.pad(outline, ((0, 0), (0, 1))))
    offsets, cell = (site_map.points - pose[:3, 3], site_map.resolution) if site_map else (np.empty((0, 3)), 0.0)
    is_wall = (abs(offsets[:, :2]) < reach).all(axis=1) & (np.digitize(offsets[:, 2], _WALL_HEIGHTS) == 1)
    walls = np.unique((offsets[is_wall, :2] + pose[:2, 3]).round(2), axis=0)
    on_walls = cKDTree(walls).query(scan[:, :2])[0] < _ON_A_WALL + cell / 2
    draw_scan(picture, reading.pose, outline, scan, on_walls, walls, cell, reach)
    if site_map is None:
        return []
    if not len(scan):
        is_open = not (np.linalg.norm(walls - pose[:2, 3], axis=1) < reading.sensor_range - 1).any()
        blind = Problem(f"the sensor sees nothing, though the map has walls near; see {picture}", "check the sensor")
        return [Finding.of("the scan fits the map", "both are empty here" if is_open else blind)]
    detail = f"{on_walls.mean():.0%} of the scan lies on the map's walls; see {picture}"
    cure = (
        "give the localizer the robot's true pose, and this same map. If the scan is turned or mirrored wherever the "
        "robot stands, correct the sensor's mounting"
    )
    return [Finding.of("the scan fits the map", detail if on_walls.mean() >= _LEAST_SHARE else Problem(detail, cure))]
