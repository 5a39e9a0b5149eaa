"""Localization and the live map, on ray-cast scans."""

import json
import math
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from mapping import Body, PointMap, TerrainSettings, analyse, read_map, se3
from mapping.formats.writers import write_map
from mapping.live.pipeline import PerceptionPipeline
from mapping.live.settings import PerceptionSettings
from mapping.locate.segments import Segments, match_segments
from mapping.terrain import revise
from mapping.terrain.surface import nearest_drivable
from patrold.sim.scenario.settings import SimSettings
from patrold.sim.soak.resource_growth import proc_folders
from patrold.sim.world.kinematics import World
from patrold.sim.world.lidar import LidarDriver, make_ray_targets
from patrold.site.builtin.layouts import LAYOUTS, Floor, build_map
from planners import Pose
from tests.support.fleet import Fleet
from tests.support.missions import BRISK, figures_of, mission
from tests.support.paths import ROOT
from tests.support.sites import TUNING, block, cloud, without
from tests.support.waiting import wait_for

NOBODY = np.empty((0, 4))
ROOM = [Floor((0, 7), (0, 4)), Floor((0, 2.5), (4, 7))]
"""An L, which looks like itself nowhere else."""
DOORWAY = [Floor((7, 8), (0.6, 2.4))]
BEYOND = [Floor((8, 11), (-1, 3))]


class Walk:
    """One robot that is put wherever a test wants it, with its own perception."""

    def __init__(self, prior, truth=None, pose=(4.0, 2.0, 0.0, 0.3), **settings):
        self.prior = analyse(prior)
        world = analyse(truth or prior)
        self.world = World(world.surface, TUNING.robot, [Pose(*pose)], 3.0)
        self.driver = LidarDriver(self.world, 0, make_ray_targets(world), TUNING.robot, SimSettings(robots=1))
        self.pipeline = PerceptionPipeline(prior, self.prior, Body(), TerrainSettings(), PerceptionSettings(**settings))
        self.terrain = self.prior

    def step(self, count=1, move=(0, 0), hint=None, teammates=NOBODY):
        for _ in range(count):
            self.world.poses[0, :2] += move
            self.world.now += 0.3
            self.scan = self.driver.read().cloud
            self.result = self.pipeline.step(self.scan, teammates, hint)
            self.terrain = self.result.terrain or self.terrain
        return self.result

    @property
    def error(self):
        return math.dist((self.result.correction @ self.scan.odometry)[:3, 3], self.world.poses[0, :3])

    def can_reach(self, x, y):
        here, there = (nearest_drivable(self.terrain.surface, at, 0.15) for at in ((4.0, 2.0, 0.0), (x, y, 0.0)))
        return there >= 0 and self.terrain.regions[here] == self.terrain.regions[there]


@pytest.mark.slow
def test_a_robot_finds_itself_is_lost_when_carried_off_and_finds_itself_again():
    walk = Walk(build_map(ROOM))
    assert walk.step().doubt
    assert not walk.step(2).doubt and walk.error < 0.05
    assert not walk.step(10, move=(-0.15, 0)).doubt and walk.error < 0.05
    walk.world.poses[0] = 1.2, 5.8, 0, 0.3
    assert walk.step(3).doubt
    assert not walk.step(12).doubt and walk.error < 0.05


@pytest.mark.parametrize(
    ("prior", "doubt"), [([Floor((0, 7), (0, 4))], "looks the same"), (ROOM, "")], ids=["symmetric", "not symmetric"]
)
def test_in_a_symmetric_room_it_waits_for_a_rough_pose(prior, doubt):
    walk = Walk(build_map(prior), pose=(2.0, 1.5, 0.0, 1.0))
    assert doubt in walk.step(20).doubt and bool(walk.result.doubt) == bool(doubt)
    assert not walk.step(hint=se3.planar(2.9, 2.2, 0, 1.5)).doubt and walk.error < 0.05


def test_between_two_storeys_that_look_alike_the_floor_decides_in_spite_of_a_person():
    walk = Walk(LAYOUTS["multi-floor-ramp"]().cloud(), pose=(0.9, 1.1, 0.0, -2.3), live_range=0)
    walk.world.place_obstacle(0, (2.5, 3.8, 0.0), 0.25, 1.7)
    assert not walk.step(3).doubt and walk.error < 0.1


def test_a_crate_where_the_twin_place_has_a_cabinet_does_not_decide_while_other_things_stand_about():
    room = build_map([Floor((0, 7), (0, 4))])
    prior = cloud(room.points, block((5.8, 6.2), (2.8, 3.2), (0, 0.8)))
    walk = Walk(prior, truth=room, pose=(3.0, 1.5, 0.0, 1.0), live_range=0)
    for k, (x, y) in enumerate([(1.0, 1.0), (4.2, 0.8), (2.0, 3.0)]):
        walk.world.place_obstacle(k, (x, y, 0.0), 0.22, 0.8)
    assert "looks the same" in walk.step(3).doubt


def test_in_a_foreign_place_it_is_never_sure():
    walk = Walk(
        build_map(ROOM), truth=build_map([Floor((0, 12), (0, 9)), Floor((12, 15), (3, 5))]), pose=(6.0, 4.0, 0.0, 0.0)
    )
    assert "not sure" in walk.step(20).doubt
    assert walk.step(hint=se3.planar(4, 2, 0, 0)).doubt


def test_in_a_long_corridor_it_follows_odometry_and_stops_before_that_is_too_far_off():
    walk = Walk(build_map([*ROOM, Floor((7, 90), (1, 3))]), live_range=0)
    walk.step(3)
    errors = []
    while not walk.step(move=(0.25, 0)).doubt:
        errors.append(walk.error)
    assert "corridor" in walk.result.doubt
    assert 20 < walk.world.poses[0, 0] < 50 and max(errors) < 0.7


def test_a_person_and_a_teammate_in_a_doorway_to_open_space_leave_no_trace():
    points = build_map([*ROOM, *DOORWAY, *BEYOND]).points
    open_air = points[(points[:, 0] < 8.1) | (points[:, 2] < 0.05)]
    walk = Walk(PointMap(open_air, 0.1), pose=(5.0, 1.5, 0.0, 0.0))
    walk.step(3)
    walk.world.place_obstacle(0, (7.5, 1.5, 0.0), 0.47, 0.6)
    assert not walk.step(15, teammates=np.array([[7.5, 1.5, 0, 0.7]])).obstructions
    assert walk.can_reach(9.5, 1.5)
    walk.world.place_obstacle(0, (7.5, 1.5, 0.0), 0.25, 1.7)
    assert not walk.step(80).obstructions and not walk.can_reach(9.5, 1.5)
    assert walk.step(10).obstructions
    walk.world.remove_obstacle(0)
    assert not walk.step(10).obstructions and walk.can_reach(9.5, 1.5)


def test_something_wider_than_a_person_is_an_obstruction_at_once_and_two_visits_do_not_add_up_to_a_stay():
    walk = Walk(build_map(ROOM), pose=(1.5, 2.0, 0.0, 0.0))
    walk.step(3)
    walk.world.place_obstacle(0, (1.2, 4.5, 0.0), 0.3, 1.7)
    walk.step(10)
    walk.world.now += 60
    assert not walk.step(10).obstructions
    walk.world.place_obstacle(1, (5.0, 2.0, 0.0), 0.8, 1.0)
    assert walk.step(15).obstructions and min(x for x, _, _ in walk.result.obstructions) > 3.5


@pytest.mark.parametrize(
    ("is_drawn", "clear_walls", "opens"), [(True, "scanned", False), (True, "always", True), (False, "never", False)]
)
def test_a_drawn_wall_stays_though_the_lidar_sees_through_it(is_drawn, clear_walls, opens):
    room = build_map(ROOM)
    prior = PointMap(np.concatenate([room.points, block((5.5, 5.6), (0, 4), (0, 0.8))]), 0.1, is_drawn=is_drawn)
    walk = Walk(prior, truth=room, clear_walls=clear_walls)
    walk.step(hint=se3.planar(4, 2, 0, 0.3))
    assert not walk.step(15, move=(0.03, 0)).doubt
    assert walk.can_reach(6.3, 2.0) == opens


def test_a_door_that_was_shut_in_the_prior_map_opens_onto_new_floor_and_the_map_can_be_saved(tmp_path):
    walk = Walk(build_map(ROOM), truth=build_map([*ROOM, *DOORWAY, *BEYOND]))
    walk.step(3)
    assert not walk.can_reach(8.7, 1.5)
    walk.step(50, move=(0.048, -0.01))
    walk.step(20, move=(-0.05, 0))
    assert walk.can_reach(8.7, 1.5) and walk.error < 0.05
    walk.pipeline.save(tmp_path / "map.bt")
    saved = analyse(read_map(tmp_path / "map.bt"))
    assert (
        len({saved.regions[nearest_drivable(saved.surface, at, 0.2)] for at in ((4.0, 2.0, 0.0), (8.7, 1.5, 0.0))}) == 1
    )


def test_a_local_revision_gives_the_terrain_of_a_whole_analysis():
    prior, box = build_map([Floor((0, 30), (0, 5))]), block((10, 10.6), (2, 2.6), (0, 0.8))
    revised = revise(analyse(prior), prior.points, box, box, Body(), TerrainSettings())
    whole = analyse(cloud(prior.points, box))
    np.testing.assert_array_equal(revised.surface.links, whole.surface.links)
    np.testing.assert_allclose(np.minimum(revised.surface.room, 1.2), np.minimum(whole.surface.room, 1.2))
    np.testing.assert_array_equal(revised.labels, whole.labels)


def test_segmatch_finds_the_pose_from_objects_alone():
    rng = np.random.default_rng(0)
    things = [
        block((x, x + w), (y, y + d), (0, h))
        for x, y, w, d, h in rng.uniform((0, 0, 0.3, 0.3, 0.4), (60, 60, 1.2, 1.2, 2), (40, 5))
    ]
    pose = se3.planar(30, 25, 0.5, 2.0)
    seen = se3.apply(se3.inverse(pose), np.concatenate(things[:14]))
    best, *_ = match_segments(Segments(seen, 0.1), Segments(np.concatenate(things), 0.1))
    assert se3.difference(best, pose) < (0.1, 0.1)


def test_a_pose_that_drifts_jumps_and_freezes_halts_the_robot_and_claims_no_false_visit():
    run = mission("multi-floor-ramp", BRISK | {"perception.enabled": True}, robots=1, duration=60, seed=4)
    reasons, speeds = {}, {}

    def meddle(now):
        robot = run.robots["r1"]
        reasons[now], speeds[now] = robot.reason, abs(run.world.velocities[0, 0])
        if now == 10:
            robot._driver._veer = 0.05
        elif now == 25:
            robot._driver._odometry[:2] += 3
        elif now == 45:
            frozen = robot._driver.read()
            robot._driver.read = lambda: frozen

    recorder = run.run(each_second=meddle)
    assert max(run.pose_errors[:22]) < 0.15
    assert reasons[26] and speeds[27] == 0
    assert max(speeds[now] for now in range(33, 45)) > 0
    assert reasons[47] == "the pose is stale" and speeds[47] == 0
    known = run.robots["r1"].agent.knowledge
    for node, truly in zip(run.site.graph.nodes, recorder.visits.last_visit, strict=True):
        near = np.linalg.norm(recorder.tracks[:, 0] - run.site.graph.nodes[node].position, axis=1) < 0.75
        claimed = 60 - known.idleness.age(node, 60)
        assert claimed < 1 or near[round(2 * claimed) - 2 : round(2 * claimed) + 3].any(), (node, claimed, truly)


@pytest.mark.slow
def test_robots_with_full_perception_patrol_while_a_door_closes_and_a_person_walks():
    door = {"at": 25, "until": 55, "obstacle": [5.4, 1.0, 0.36], "radius": 0.7}
    person = {"at": 0, "obstacle": [-2, 5.5, 2.6], "walks_to": [3, 5.5, 2.6], "radius": 0.25, "height": 1.7}
    figures = figures_of(
        mission(ROOT / "configs/closing-door.toml", BRISK, duration=110, robots=2, events=[door, person])
    )
    assert (figures["collisions"], figures["off_surface"], figures["unvisited"]) == (0, 0, [])
    assert figures["pose_error_p99"] < 0.15 and figures["localized_share"] > 0.9


def patrol(tmp_path, prior, truth, far_end):
    """The figures of one robot that goes back and forth between the ends of a site."""
    write_map(tmp_path / "prior.ply", prior)
    write_map(tmp_path / "truth.ply", truth)
    nodes = [{"name": "a", "position": [1.2, 1.2, 0]}, {"name": "b", "position": far_end}]
    (tmp_path / "graph.json").write_text(json.dumps({"format": 1, "nodes": nodes, "edges": [["a", "b"]]}))
    (tmp_path / "site.toml").write_text('site = {map = "prior.ply", graph = "graph.json"}\nsim.true_map = "truth.ply"')
    run = mission(tmp_path / "site.toml", BRISK | {"perception.enabled": True}, robots=1, duration=22)
    run.world.put(0, Pose(1.2, 1.2, 0.0, 0.0))
    return figures_of(run)


def test_a_robot_drives_round_a_hole_that_its_map_lacks(tmp_path):
    prior = build_map(ROOM)
    figures = patrol(tmp_path, prior, cloud(without(prior.points, (3, 4.2), (0.1, 2.0))), [6, 1.2, 0])
    assert figures["off_surface"] == 0 and "b" not in figures["unvisited"]


def test_a_robot_drives_down_a_mapped_ramp_that_is_too_steep_to_be_told_from_a_drop(tmp_path):
    site = build_map(
        [
            Floor((0, 4), (0, 4)),
            Floor((0, 2.5), (4, 7)),
            Floor((4, 6), (0, 2.4), rise_x=-1.0),
            Floor((6, 9), (0, 3), -1.0),
        ]
    )
    figures = patrol(tmp_path, site, site, [7.5, 1.2, -1])
    assert figures["off_surface"] == 0 and "b" not in figures["unvisited"]


def test_a_placed_reading_keeps_the_smooth_pose_of_the_odometry():
    run = mission("multi-floor-ramp", {"perception.enabled": True}, robots=1, duration=3, seed=4)
    run.run()
    reading = run.robots["r1"].reading
    assert not reading.doubt and reading.odometry_pose[:3] == pytest.approx(reading.odometry[:3, 3])
    assert math.dist(reading.pose.position, run.world.poses[0, :3]) < 0.1


def worker_of(daemon):
    (worker,) = (child for child in proc_folders(daemon)[1:] if "network" not in (child / "cmdline").read_text())
    return int(worker.name)


@pytest.mark.slow
def test_a_real_daemon_takes_a_rough_pose_survives_its_workers_death_and_hands_its_map_over(tmp_path):
    with Fleet(tmp_path, 1, site="corridor", lidar=True) as fleet:
        fleet.up()
        fleet.order("mission start --builtin corridor")
        wait_for(lambda: "not sure" in fleet.status("r1")["reason"], 240)
        assert fleet.stays_still(seconds=0.5) and fleet.status("r1")["pose"] is None
        x, y, z, yaw = fleet.world.poses[0]
        found = fleet.order(f"robot locate r1 {x + 0.2:.2f} {y:.2f} {z:.2f} {math.degrees(yaw) + 10:.0f}")["r1"]["pose"]
        assert math.dist(found[:2], (x, y)) < 0.3
        fleet.moves()

        worker = worker_of(fleet.running["r1"].pid)
        os.kill(worker, signal.SIGKILL)
        wait_for(lambda: "worker is lost" in fleet.log("r1"))
        assert fleet.stays_still(seconds=0.8)
        fleet.moves()
        fleet.order(f"robot save-map r1 --out {tmp_path}/saved.bt")
        assert len(read_map(tmp_path / "saved.bt").points) > 5000
        worker = worker_of(fleet.running["r1"].pid)
    wait_for(lambda: not Path(f"/proc/{worker}").exists(), 10)
