"""The flags that import Nav2's masks as zones."""

import re
from argparse import Namespace

import structlog

from mapping import Terrain
from patrold.runtime.toml import load
from patrold.site.settings import Settings
from planners.builders.masks import keep_out_zones, slow_zones
from planners.graph.rules import Rules


def with_masks(rules: Rules, args: Namespace, terrain: Terrain, settings: Settings) -> Rules:
    """A mask's zones replace those of any mask of its kind that was imported before, which are known by their names."""
    zones, speed = list(rules.zones), settings.robot.max_speed
    if args.keep_out_mask:
        new = keep_out_zones(args.keep_out_mask, terrain)
        zones = [zone for zone in zones if not re.fullmatch(r"keep-out \d+", zone.name)] + new
        structlog.get_logger().info(f"{args.keep_out_mask}: keep-out zones: {len(new)}")
    if args.speed_mask:
        new = slow_zones(args.speed_mask, terrain, speed)
        zones = [zone for zone in zones if not re.fullmatch(r"slow \d+ at \d+ %", zone.name)] + new
        structlog.get_logger().info(
            f"{args.speed_mask}: slow zones: {len(new)}. Their limits are shares of {speed:g} m/s; for faster robots, "
            "give --set robot.max_speed"
        )
    return load(Rules, dict(rules) | {"zones": zones}, (), args.keep_out_mask or args.speed_mask)
