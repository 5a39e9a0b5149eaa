"""`patrolctl map clean` and `map merge`, which need the extra `patrold[maps]`."""

import json
import math
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from mapping import InputError, PointMap, analyse, se3
from mapping.editing import cleaning
from mapping.editing.clouds import open3d, thinned
from mapping.editing.merging import Fit, register
from mapping.files import check_output
from mapping.formats import read_map_with
from mapping.formats.writers import check_map_output, write_map
from mapping.settings import MapOptions
from mapping.terrain.regions import main_area
from patrold.analysis.report.floor_picture import draw_comparison
from patrold.cli.map_options import map_options
from patrold.cli.maps import site_settings
from patrold.cli.terminal import progress
from patrold.runtime.exits import FAILED, OK
from patrold.site.loading import load_terrain


def clean(args: Namespace) -> int:
    settings, picture = site_settings(args), args.picture or args.out.with_suffix(".png")
    check_map_output(args.out, [args.map])
    check_output(picture, ".png")
    if not all(abs(value) < 1e8 for value in (*(args.crop or ()), *(args.heights or ()))):
        raise InputError("--crop and --heights: give finite numbers, in metres")
    job = cleaning.Cleaning(args.crop, args.heights, not args.no_level, args.voxel, not args.keep_outliers, args.fill)
    with progress("Cleaning"):
        cloud = _read_scan(args.map, map_options(args))
        try:
            cleaned = cleaning.clean(cloud, job, settings.robot, settings.terrain)
        except InputError as error:
            raise InputError(f"{args.map}: {error}") from None
        write_map(args.out, cleaned.cloud)
        before, after = analyse(cloud, settings.robot, settings.terrain), load_terrain(settings, args.out, MapOptions())
        draw_comparison({f"Before: {args.map.name}": before, f"After: {args.out.name}": after}, picture)
    areas = {"area_before": round(main_area(before), 1), "area": round(main_area(after), 1)}
    facts = {"map": str(args.out), "picture": str(picture), "steps": cleaned.steps, **areas}
    summary = f"the site was {areas['area_before']} m², and is {areas['area']} m²: {args.out}; look at {picture}"
    print(
        json.dumps(facts | {"rotation": cleaned.rotation.tolist()})
        if args.json
        else "\n".join([*cleaned.steps, summary])
    )
    return OK


def merge(args: Namespace) -> int:
    """Add each map to the first as soon as it fits, so that their order does not matter."""
    settings, options = site_settings(args), map_options(args)
    check_map_output(args.out, args.maps)
    if len(set(args.maps)) < 2:
        raise InputError("give two maps or more")
    with progress("Merging", len(args.maps) - 1) as advance:
        clouds = {path: _read_scan(path, options) for path in args.maps}
        resolution = max(cloud.resolution for cloud in clouds.values())
        points, fits, doubts = clouds.pop(args.maps[0]).points, dict[Path, Fit](), dict[Path, str]()
        while path := next((path for path in clouds if path not in fits and path not in doubts), None):
            found = register(points, clouds[path].points, resolution, lambda share: advance(len(fits) + share))
            if found.fit is None:
                doubts[path] = found.doubt
                continue
            fits[path], doubts = found.fit, {}
            points = np.concatenate([points, se3.apply(found.fit.pose, clouds[path].points)])
        if not doubts:
            write_map(args.out, PointMap(thinned(points, 0.6 * resolution), resolution))
            load_terrain(settings, args.out, MapOptions())
    if args.json:
        poses = {str(path): fit.pose.tolist() for path, fit in fits.items()}
        refused = {str(path): doubt for path, doubt in doubts.items()}
        print(json.dumps({"map": None if doubts else str(args.out), "poses": poses, "doubts": refused}))
    else:
        print(*(_placement(path, fit) for path, fit in fits.items()), *[args.out] * (not doubts), sep="\n")
    for path, doubt in doubts.items():
        cure = "nothing was written. Add a scan that overlaps both, with a corner in it"
        print(f"patrolctl: not sure how {path} fits to {args.maps[0]}: {doubt}; {cure}", file=sys.stderr)
    return FAILED if doubts else OK


def _placement(path: Path, fit: Fit) -> str:
    (x, y, z), yaw = fit.pose[:3, 3], math.degrees(math.atan2(fit.pose[1, 0], fit.pose[0, 0]))
    return f"{path} lies at ({x:.2f}, {y:.2f}, {z:.2f}), turned by {yaw:.1f} degrees; {fit.overlap:.0%} overlaps"


def _read_scan(path: Path, options: MapOptions) -> PointMap:
    open3d()
    cloud = read_map_with(path, options)
    if math.isfinite(cloud.highest_floor):
        raise InputError(f"{path}: this is a 2D map, and these commands are for 3D ones; paint in its image instead")
    return cloud
