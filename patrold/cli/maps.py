"""`patrolctl map`: info, view, convert, build and locate."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np

from mapping import InputError, Terrain, se3
from mapping.files import check_output
from mapping.formats import read_points
from mapping.formats.writers import check_map_output, write_map
from mapping.kernels import as_point
from mapping.locate import Locator
from mapping.slam.build import BuildSettings, build_map
from mapping.slam.sources import Topics, open_scans
from mapping.terrain.cache import cached_terrain
from mapping.terrain.regions import main_region, region_areas, sizeable_regions
from patrold.analysis.report.floor_picture import draw_floors
from patrold.cli.map_options import map_options
from patrold.cli.terminal import progress
from patrold.runtime.exits import BAD_INPUT, FAILED, OK
from patrold.runtime.logs import log_as_tool
from patrold.runtime.toml import load, parse_override
from patrold.site.builtin import find_layout
from patrold.site.loading import load_terrain, read_judged_map, tell
from patrold.site.settings import Settings
from planners.site import shown

_SHOWN_NOTES = 10


def site_settings(args: Namespace, flags: dict[str, Any] | None = None) -> Settings:
    log_as_tool()
    given = [(key, value) for key, value in (flags or {}).items() if value is not None]
    return load(Settings, {}, [*map(parse_override, args.set), *given])


def info(args: Namespace) -> int:
    settings = site_settings(args)
    if args.picture:
        check_output(args.picture, ".png")
    with progress("Analysing the map"):
        points = read_points(args.map)
        terrain, remarks = cached_terrain(args.map, map_options(args), settings.robot, settings.terrain)
        areas, main = region_areas(terrain), main_region(terrain)
        if args.picture:
            draw_floors(terrain, main, args.picture)
    tell(args.map, remarks)
    regions = [_about_region(terrain, k, k == main) for k in sizeable_regions(terrain)]
    facts = {"points": len(points), "min": points.min(axis=0).tolist(), "max": points.max(axis=0).tolist()}
    facts |= {"resolution": terrain.surface.grid.cell, "drivable_area": round(float(areas.sum()), 2)}
    facts |= {"regions": len(areas), "largest_regions": regions, "ghosts": len(terrain.ghosts)}
    if args.json:
        print(json.dumps(facts | {"notes": remarks.notes, "warnings": remarks.doubts}))
        return OK
    print(
        f"{len(points):,} points, from {shown(as_point(points.min(axis=0)))} to {shown(as_point(points.max(axis=0)))}"
    )
    print(f"cells of {terrain.surface.grid.cell:g} m; {len(terrain.ghosts)} ghosts dropped")
    robot = settings.robot
    size = f"width of {2 * robot.half_width:g}" if robot.footprint else f"radius of {robot.radius:g}"
    print(f"{areas.sum():.1f} m² drivable for a {size} m; connected regions: {len(areas)}")
    verdict = ", taken to be the site" + ", which is in doubt" * bool(remarks.doubts)
    for region in regions:
        print(f"  {region['area']:9.1f} m² around {shown(region['at'])}" + verdict * region["main"])
    print(f"drew it in {args.picture}" if args.picture else "add --picture map.png to see what was understood")
    return OK


def _about_region(terrain: Terrain, region: int, is_main: bool) -> dict[str, Any]:
    cells = np.flatnonzero(terrain.regions == region)
    at = as_point(terrain.surface.xyz[cells[terrain.surface.room[cells].argmax()]].round(2))
    return {"area": round(len(cells) * terrain.surface.grid.cell**2, 2), "at": at, "main": is_main}


def view(args: Namespace) -> int:
    settings = site_settings(args)
    check_output(args.out, ".png")
    with progress("Drawing"):
        terrain = load_terrain(settings, args.map, map_options(args))
        floors = draw_floors(terrain, main_region(terrain), args.out)
    print(json.dumps({"picture": str(args.out), "floors": floors}) if args.json else args.out)
    return OK


def convert(args: Namespace) -> int:
    log_as_tool()
    check_map_output(args.out, [args.map])
    with progress("Converting"):
        built_in = None if args.map.exists() else find_layout(str(args.map))
        write_map(args.out, cloud := built_in.cloud() if built_in else read_judged_map(args.map, map_options(args)))
    print(json.dumps({"map": str(args.out), "points": len(cloud.points)}) if args.json else args.out)
    return OK


def build(args: Namespace) -> int:
    settings = load(BuildSettings, {}, map(parse_override, args.set))
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: this is a file; give a folder for --out")
    with progress("Mapping", 1.0) as advance:
        source = open_scans(args.scans, args.odometry, Topics(args.topic, args.odometry_topic, args.imu_topic))
        built = build_map(source, settings, args.out, advance)
    for note in built.notes[:_SHOWN_NOTES]:
        print(f"warning: {note}", file=sys.stderr)
    if len(built.notes) > _SHOWN_NOTES:
        print(f"warning: and {len(built.notes) - _SHOWN_NOTES} more, which --json lists", file=sys.stderr)
    text = (
        f"{built.scans} scans, {built.loops} loop closures, {built.occupied:,} occupied voxels: {args.out / 'map.bt'}"
    )
    print(json.dumps(asdict(built)) if args.json else text)
    if built.broke_off:
        print(f"patrolctl: {built.broke_off}. The {built.scans} scans before that are mapped.", file=sys.stderr)
    return BAD_INPUT if built.broke_off else OK


def locate(args: Namespace) -> int:
    if args.near and not all(abs(value) < 1e8 for value in args.near):
        raise InputError("--near: give four finite numbers")
    log_as_tool()
    scan = read_points(args.scan)
    site = read_judged_map(args.map, map_options(args))
    if not len(scan):
        raise InputError(f"{args.scan}: it holds no finite point")
    hint = se3.planar(args.near[0], args.near[1], args.near[2], math.radians(args.near[3])) if args.near else None
    with progress("Locating"):
        fix = Locator(site).locate(scan, hint=hint)
    if args.json:
        print(
            json.dumps(
                {"pose": None if fix.pose is None else fix.pose.tolist(), "fit": round(fix.fit, 3), "doubt": fix.doubt}
            )
        )
    elif fix.pose is not None:
        (x, y, z), yaw = as_point(fix.pose[:3, 3]), math.degrees(math.atan2(fix.pose[1, 0], fix.pose[0, 0]))
        print(f"at ({x:.2f}, {y:.2f}, {z:.2f}), heading {yaw:.1f} degrees, with a fit of {fix.fit:.2f}")
    if fix.pose is None:
        print(f"patrolctl: not sure: {fix.doubt}" + "; --near gives a rough pose" * (hint is None), file=sys.stderr)
    return FAILED if fix.pose is None else OK
