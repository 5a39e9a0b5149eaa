"""`patrolctl map build` and `map locate`."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import asdict

from mapping import InputError, read_map, se3
from mapping.formats.clouds import CLOUD_READERS, read_points
from mapping.kernels import as_point
from mapping.locate import Locator
from mapping.slam.build import BuildSettings, build_map
from mapping.slam.sources import Topics, open_scans
from patrold.cli.terminal import progress
from patrold.exits import BAD_INPUT, FAILED, OK
from patrold.toml import load, parse_override

_SHOWN_NOTES = 10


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
    scan = read_points(args.scan)
    site = read_points(args.map) if args.map.suffix.lower() in CLOUD_READERS else read_map(args.map).points
    for path, points in ((args.scan, scan), (args.map, site)):
        if not len(points):
            raise InputError(f"{path}: it holds no finite point")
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
