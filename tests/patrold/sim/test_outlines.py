"""Robots with a footprint in the simulator: they touch, and are seen, as polygons."""

import math
import tomllib
from functools import cache

import numpy as np
import pytest
import tomli_w

from mapping import analyse
from mapping.footprint import footprint_of
from mapping.terrain.surface import cell_at
from patrold.sim.scenario.lookup import find_scenario
from patrold.sim.scenario.settings import Scenario, as_written
from patrold.sim.world.kinematics import World
from patrold.sim.world.recorder import Recorder
from patrold.sim.world.start_poses import draw_starts
from patrold.site.builtin.layouts import Floor, build_map
from planners import Pose
from planners.settings import RobotSettings, Tuning
from planners.site import Site
from tests.support.field_worlds import NONE, seen, world_on
from tests.support.sites import chain

LONG = RobotSettings(footprint=[[0.495, 0.335], [-0.495, 0.335], [-0.495, -0.335], [0.495, -0.335]])
SMALL = [[0.25, 0.2], [-0.25, 0.2], [-0.25, -0.2], [0.25, -0.2]]


@cache
def site():
    """Two rooms, and a passage 0.9 m wide between them."""
    floors = [Floor((0, 6), (0, 6)), Floor((6, 8), (2.5, 3.4)), Floor((8, 11), (0, 6))]
    return Site(analyse(build_map(floors), LONG), chain(a=(4.5, 3.0, 0.0), b=(9.5, 3.0, 0.0)), Tuning(robot=LONG))


def ideal(*starts):
    return World(site().surface, LONG, [Pose(*start) for start in starts], 3.0)


def field(*starts):
    return world_on(site(), starts, NONE, robot=LONG)


@pytest.mark.parametrize("make", [ideal, field])
@pytest.mark.parametrize(
    ("x", "y", "yaw", "touches"),
    [(7, 2.95, 0, 0), (7, 3.05, math.pi, 0), (7, 2.95, 0.8, 1), (0.35, 3, math.pi / 2, 0), (0.35, 3, 0, 1)],
)
def test_a_wall_is_touched_by_the_polygon_at_its_heading(make, x, y, yaw, touches):
    world = make((x, y, 0, yaw))
    world.advance(0.1)
    assert world.off_surface == touches


@pytest.mark.parametrize("make", [ideal, field])
@pytest.mark.parametrize(("x", "y", "touches"), [(3, 3.45, 0), (3, 3.42, 1), (3.58, 3, 1), (3.575, 3.415, 0)])
def test_so_is_an_obstacle(make, x, y, touches):
    world = make((3, 3, 0, 0))
    world.obstacles = np.array([[x, y, 0, 0.1, 1]])
    world.advance(0.1)
    assert world.off_surface == touches


@pytest.mark.parametrize("make", [ideal, field])
def test_teammates_see_the_polygon(make):
    world = make((2, 3, 0, 0), (3.5, 3.2, 0, 0.5))
    turn = np.array([[math.cos(0.5), -math.sin(0.5)], [math.sin(0.5), math.cos(0.5)]])
    points = (seen(world)[:, :2] - (3.5, 3.2)) @ turn
    points = points[np.hypot(*points.T) < 1]
    assert len(points) > 8 and (abs(points) - (0.495, 0.335)).max(axis=1) == pytest.approx(0, abs=1e-6)
    discs = world.bodies_around(0, 0.6)
    rim = footprint_of(LONG).outline @ turn.T + (3.5, 3.2)
    gaps = (np.linalg.norm(rim[:, None] - discs[:, :2], axis=2) - discs[:, 3]).min(axis=1)
    assert len(discs) < 25 and gaps.min() > -1e-6 and gaps.max() < 0.021


@pytest.mark.parametrize(
    ("other", "pose", "collides"),
    [
        (LONG, (3, 3.7, 0, 0), 0),
        (LONG, (3, 3.7, 0, 0.3), 1),
        (LONG, (3.95, 3, 0, 0), 1),
        (RobotSettings(radius=0.3), (3, 3.65, 0, 0), 0),
        (RobotSettings(radius=0.3), (3.75, 3, 0, 0), 1),
    ],
)
def test_collisions_are_judged_on_the_outlines(other, pose, collides):
    for names, poses in (("ab", [(3, 3, 0, 0), pose]), ("ba", [pose, (3, 3, 0, 0)])):
        recorder = Recorder(site(), LONG, names, None, {"b": other})
        recorder.record(np.array(poses))
        recorder.flush()
        assert recorder.collisions == collides


def test_robots_start_with_room_to_turn():
    surface, rng = site().surface, np.random.default_rng(0)
    for pose in (pose for _ in range(30) for pose in draw_starts([site()] * 2, rng)):
        assert surface.room[cell_at(surface, *pose.position, 0.5)] + surface.radius >= LONG.radius


def test_a_members_radius_or_footprint_replaces_both_and_scenarios_round_trip():
    keys = {"robot.footprint": SMALL, "robot.radius": 0.47, "sim.realism": "field", "sim.field.people": 0}
    keys |= {"sim.team.r2.robot.radius": 0.2, "sim.team.r3.robot.footprint": [[x, y / 2] for x, y in SMALL]}
    scenario = find_scenario("ring", keys.items())
    first, second, third = (scenario.settings_of(name).robot for name in ("r1", "r2", "r3"))
    assert (first.radius, second.radius, second.footprint, third.radius) == (0.47, 0.2, None, 0.27)
    assert Scenario.model_validate(tomllib.loads(tomli_w.dumps(as_written(scenario)))) == scenario
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
