"""Worlds with the flaws of a real site, for tests of the simulator itself."""

from patrold.sim.scenario.field_settings import FieldSettings
from patrold.sim.world.field.world import FieldWorld
from planners import Pose
from planners.motion.reading import in_map
from planners.settings import RobotSettings

ROBOT = RobotSettings(max_speed=1.0, max_turn_rate=2.0)
FLAWS = ("position_error", "heading_error", "jump", "wheel_error", "command_lag", "range_noise", "dropouts")
NONE = dict.fromkeys((*FLAWS, "wall_error", "clutter", "people"), 0)


def world_on(site, starts, flaws=None, seed=1, reach=3.0, robot=ROBOT):
    settings, poses = FieldSettings(**flaws or {}), [Pose(*map(float, start)) for start in starts]
    return FieldWorld({robot: site.ground}, {robot: site}, [robot] * len(starts), poses, reach, settings, seed)


def seen(world, robot=0):
    return in_map(world.sense(robot).scan, Pose(*world.poses[robot]))
