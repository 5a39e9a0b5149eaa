"""The world with the flaws of the field: that each is as large as it is said to be, and no larger."""

import io
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mapping import analyse
from mapping.terrain.vertical_spans import clusters
from patrold.drivers.sim import pack_full_reading, pack_reading, unpack_full_reading, unpack_reading
from patrold.sim.soak.fault_schedule import draw_scenario
from patrold.sim.world.field.map_distortion import shifts_at
from patrold.sim.world.kinematics import STEP
from patrold.site.builtin.layouts import Floor, build_map
from planners import Pose, Twist
from planners.site import Site
from tests.support.field_worlds import NONE, ROBOT, seen, world_on
from tests.support.missions import BRISK, mission
from tests.support.sites import TUNING, block, chain, cloud, hall


def drive(world, seconds, *twists):
    for _ in range(round(seconds / STEP)):
        for robot, twist in enumerate(twists):
            world.command(robot, Twist(*twist), world.now + 0.3)
        world.advance(world.now + STEP)
        yield world.now


@cache
def two_rooms():
    """A lane 1.3 m wide joins them."""
    floors = [Floor((0, 6), (0, 6)), Floor((6, 10), (2.4, 3.7)), Floor((10, 16), (0, 6))]
    return Site(analyse(build_map(floors)), chain(a=(1.5, 3.0, 0.0), b=(14.5, 3.0, 0.0)), TUNING)


def test_the_localizer_wanders_and_jumps_within_its_bounds_while_the_odometry_drifts_smoothly():
    world, errors, wheels = world_on(hall(), [(7, 2, 0, 0)], {"people": 0, "clutter": 0}), [], []
    for _ in drive(world, 900, (0.5, 0.25)):
        errors.append(world.localizers.pose(0, world.poses[0]) - world.poses[0])
        wheels.append(world.localizers.odometry[0].copy())
    errors, wheels = np.array(errors), np.array(wheels)
    assert 0.04 < errors[:, :2].std() < 0.07
    assert 0.7 < np.degrees((errors[:, 3] + math.pi) % math.tau - math.pi).std() < 1.5
    assert 0.2 < np.linalg.norm(errors[:, :2], axis=1).max() <= world.position_error + 1e-9
    jumps = np.linalg.norm(np.diff(errors[:, :2], axis=0), axis=1)
    assert 2 <= (jumps > 0.12).sum() < 20 and jumps.max() < 0.37 and np.median(jumps) < 0.005
    assert np.linalg.norm(np.diff(wheels[:, :2], axis=0), axis=1).max() < 0.06
    assert 0.002 < abs(np.unwrap(wheels[:, 3])[-1] / 225 - 1) < 0.05
    assert world.sense(0).pose_sigma[0] >= 0.05


def test_a_carried_robot_is_found_and_its_odometry_does_not_jump():
    world = world_on(hall(), [(2, 2, 0, 0)], {"people": 0, "clutter": 0})
    list(drive(world, 2, (0.5, 0)))
    before = world.sense(0).odometry_pose
    world.put(0, Pose(11, 6, 0, 2))
    list(drive(world, 1))
    assert world.sense(0).odometry_pose == pytest.approx(before)
    assert math.dist(world.sense(0).pose.position, (11, 6, 0)) <= world.position_error


def test_commands_come_late_and_still_expire():
    def speeds(lag):
        world = world_on(hall(), [(2, 2, 0, 0)], NONE | {"command_lag": lag})
        world.command(0, Twist(1, 0), 1.0)
        return [world.velocities[0, 0] for _ in drive(world, 2)]

    prompt, late = speeds(0), speeds(0.2)
    assert late == pytest.approx([0, 0, *prompt[:-2]]) and max(late) == 1 and late[-1] == 0


def test_the_laser_agrees_with_plain_geometry():
    rng = np.random.default_rng(0)
    for x, y, yaw in rng.uniform((1, 1, -3), (9, 7, 3), (10, 3)):
        world = world_on(hall(), [(x, y, 0, yaw), (12, 4, 0, 0)], NONE, reach=20.0)
        reading, bearings = world.sense(0), np.radians(np.linspace(-135, 135, 181))
        rays = np.column_stack([np.cos(bearings + yaw), np.sin(bearings + yaw)])
        ranges = ((np.where(rays > 0, (14, 8), 0) - (x, y)) / rays).min(axis=1)
        along = rays @ (12 - x, 4 - y)
        chord = along**2 - math.dist((x, y), (12, 4)) ** 2 + ROBOT.radius**2
        ranges = np.where((chord > 0) & (along > 0), along - np.sqrt(abs(chord)), ranges)
        assert np.hypot(*reading.scan[:, :2].T) == pytest.approx(ranges, abs=1e-6)
        assert np.arctan2(reading.scan[:, 1], reading.scan[:, 0]) == pytest.approx(bearings)
        assert reading.field_of_view == pytest.approx(1.5 * math.pi) and reading.pose == pytest.approx((x, y, 0, yaw))


def test_ranges_are_noisy_and_scattered_dropouts_are_no_blind_sector():
    world = world_on(hall(), [(7, 4, 0, 0.3)], NONE | {"range_noise": 0.015, "dropouts": 0.02}, reach=20.0)
    scans = [(seen(world), world.sense(0).blind) for _ in drive(world, 5)]
    points = np.concatenate([points for points, _ in scans])
    assert 0.01 < 1 - len(points) / 181 / len(scans) < 0.03 and not any(blind for _, blind in scans)
    assert points[(abs(points[:, 1] - 4) < 1) & (points[:, 0] > 13), 0].std() == pytest.approx(0.015, rel=0.15)
    covered = world_on(hall(), [(1, 1, 0, 0)], NONE | {"dropouts": 1}).sense(0)
    assert not len(covered.scan) and covered.blind[0] == pytest.approx((0, 0.75 * math.pi), abs=0.02)


def test_the_laser_sees_the_true_walls_which_are_a_little_off_the_map():
    world = world_on(hall(), [(7, 4, 0, 0.3)], NONE | {"wall_error": 0.04}, reach=20.0)
    true = seen(world)[:, :2]
    off, mapped = (abs((abs(xy - (7, 4)) - (7, 4)).max(axis=1)) for xy in (true, true + shifts_at(world.warp, true)))
    assert 0.015 < off.max() <= 0.045 and mapped.max() < 0.007


def test_the_laser_runs_up_a_ramp_and_gets_nothing_back_from_a_drop():
    floors = [Floor((0, 3), (0, 3)), Floor((3, 7), (0, 3), rise_x=1.0), Floor((7, 9), (0, 3), z=1.0)]
    site = Site(analyse(build_map(floors)), chain(a=(1.0, 1.5, 0.0), b=(8.0, 1.5, 1.0)), TUNING)
    scan = world_on(site, [(1, 1.5, 0, 0)], NONE, reach=10.0).sense(0).scan
    assert scan[abs(scan[:, 1]) < 0.5][:, ::2] == pytest.approx(np.tile([8, 1], (5, 1)), abs=0.06)
    ledge = cloud(block((0, 4), (0, 4)), block((6, 6.1), (2, 4), (0, 1)))
    site = Site(analyse(ledge), chain(a=(1.0, 2.0, 0.0), b=(3.0, 2.0, 0.0)), TUNING)
    points = seen(world_on(site, [(2, 2, 0, 0.01)], NONE, reach=10.0))
    assert len(points) > 10 and points[:, 0] == pytest.approx(6), "only the wall beyond the drop"


@pytest.mark.parametrize("seed", range(3))
def test_clutter_cuts_nothing_off(seed):
    site = two_rooms()
    world = world_on(site, [(3, 1, 0, 0)], NONE | {"clutter": 30}, seed)
    surface, clutter = site.surface, world.clutter
    gaps = np.linalg.norm(surface.xyz[:, None] - clutter[:, :3], axis=2) - clutter[:, 3] - ROBOT.radius
    parts = clusters(surface.links, (surface.room >= 0) & (gaps.min(axis=1) >= 0))
    assert len(clutter) >= 5 and parts.max() == 0 and (parts[list(site.anchors.values())] == 0).all()
    list(drive(world, 1))
    assert world.off_surface == 0
    world.put(0, Pose(*clutter[0, :3], 0))
    list(drive(world, 0.1))
    assert world.contacts["clutter"] >= 1 and world.off_surface >= 1


def test_people_walk_the_floor_and_neither_touch_nor_wait_for_ever_at_a_robot_that_blocks_their_lane():
    world = world_on(two_rooms(), [(8, 3, 0, 0), (3, 3, 0, 0)], NONE | {"people": 5})
    tracks = np.array([world.people[:, :2].copy() for _ in drive(world, 240)])
    speeds = np.linalg.norm(np.diff(tracks, axis=0), axis=2) / STEP
    assert len(world.people) == 4 and world.off_surface == 0
    assert 1.0 < np.median(speeds[speeds > 0]) < 1.4 and speeds.max() < 1.4
    assert (np.ptp(tracks.reshape(-1, 300, 4, 2), axis=1).max(axis=2) > 0.5).all(), "each moves in each half minute"
    x, y = tracks.reshape(-1, 2).T
    assert (abs(y - 3.05) < np.where(abs(x - 8) < 2, 0.65, 3.05) - 0.19).all() and (abs(x - 8) < 7.81).all()


def test_a_robot_that_brakes_for_what_is_ahead_touches_nobody():
    world = world_on(hall(), [(7, 1.5, 0, 0)], NONE | {"people": 6, "command_lag": 0.2})
    driven = 0.0
    for _ in range(2000):
        scan = world.sense(0).scan
        is_clear = not ((scan[:, 0] > 0) & (scan[:, 0] < 1.3) & (abs(scan[:, 1]) < 0.7)).any()
        list(drive(world, STEP, (0.8, 0.0) if is_clear else (0.0, 1.0)))
        driven += world.velocities[0, 0] * STEP
    assert driven > 40 and world.contacts["people"] == 0


def test_the_same_seed_gives_the_same_trace():
    def trace(realism):
        mission("ring", BRISK, robots=2, duration=8, realism=realism).run(text := io.StringIO())
        return text.getvalue()

    assert trace("field") == trace("field") != trace("ideal")


def test_the_lidar_sees_people_and_clutter_in_a_building_that_is_not_bent():
    run = mission("ring", {"perception.enabled": True}, robots=1, realism="field")
    assert len(run.world.bodies_around(0, 0.6)) == len(run.world.people) + len(run.world.clutter) > 0
    assert run.world.command_lag == pytest.approx(0.2) and not run.world.warp.shifts.any()


def test_a_served_world_tells_all_of_a_reading_and_older_drivers_get_what_they_know():
    reading = replace(world_on(hall(), [(1, 1, 0, 0)]).sense(0), blind=((0.5, 0.1), (-1.0, 0.2)))
    full, plain = unpack_full_reading(pack_full_reading(reading), 0.0), unpack_reading(pack_reading(reading), 0.0)
    for key in ("pose", "odometry_pose", "pose_sigma", "field_of_view", "blind"):
        assert getattr(full, key) == getattr(reading, key)
    assert full.scan == pytest.approx(reading.scan, abs=1e-5) and plain.pose == reading.pose
    assert not any(unpack_full_reading(pack_full_reading(reading)[:length], 0.0) for length in (0, 50, 70, 200, -1))


def test_most_seeds_of_the_soak_are_in_the_field_and_keep_their_site_and_team():
    drawn = [dict(draw_scenario(seed)[1]) for seed in range(1, 41)]
    assert 20 <= sum(keys["sim.realism"] == "field" for keys in drawn) < 40
    assert 3 <= sum("robot.footprint" in keys for keys in drawn) < 20
    for seed, keys in enumerate(drawn, 1):
        keys.pop("robot.footprint", None)
        assert dict(draw_scenario(seed, "ideal")[1]) == keys | {"sim.realism": "ideal"}
