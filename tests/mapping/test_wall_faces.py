"""Localization on floor plans, with scans that are cast here from the building's true shape."""

import json
import math

import numpy as np
import pytest
from PIL import Image

from mapping import PointMap, read_map, se3
from mapping.live.cloud import Cloud
from mapping.live.localizer import Localizer
from mapping.live.settings import PerceptionSettings
from mapping.wall_faces import plan_faces
from patrold.cli import main
from patrold.site.builtin.layouts import LAYOUTS

CEILING, SENSOR = 2.6, np.array([0.0, 0.0, 0.45])
UP, AROUND = (angles.ravel() for angles in np.meshgrid(np.radians(np.linspace(-15, 30, 16)), np.arange(0, 6.28, 0.03)))
RAYS = np.column_stack([np.cos(UP) * np.cos(AROUND), np.cos(UP) * np.sin(AROUND), np.sin(UP)])


def solids(thickness):
    """Two rooms with a door between them, a solid shaft in one and a pillar in the other: x, y, x, y."""
    t = thickness
    outer = [(-t, -t, 10 + t, 0), (-t, 5, 10 + t, 5 + t), (-t, 0, 0, 5), (10, 0, 10 + t, 5)]
    return np.array([*outer, (4, 0, 4 + t, 2), (4, 3.2, 4 + t, 5), (0, 3.6, 1.6, 5), (7, 0.8, 7.6, 1.4)], float)


def write_plan(folder, walls, pixel, slant, turn):
    """The building lies at `slant` in the image, and the image at `turn` in the map. Return its pose in the map."""
    in_image = se3.planar(9, 9, 0, slant) @ se3.planar(-5, -2.5, 0, 0)
    rows, columns = np.mgrid[: round(18 / pixel), : round(18 / pixel)]
    centres = (np.stack([columns, rows, 0 * rows], axis=-1) + 0.5) * pixel
    x, y, _ = np.moveaxis(se3.apply(se3.inverse(in_image), centres), -1, 0)
    shade = np.where((x > 0) & (x < 10) & (y > 0) & (y < 5), 254, 205).astype(np.uint8)
    for margin, ink in ((1.5, 150), (0.499, 0)):  # lines have a grey rim, as a drawing program smooths them
        for west, south, east, north in walls + np.array([-1, -1, 1, 1]) * margin * pixel:
            shade[(x > west) & (x < east) & (y > south) & (y < north) & ((x < 4) | (ink == 0))] = ink
    Image.fromarray(shade[::-1]).save(folder / "plan.png")
    (folder / "plan.yaml").write_text(f"image: plan.png\nresolution: {pixel}\norigin: [-20, 30, {turn}]\n")
    return se3.planar(-20, 30, 0, turn) @ in_image


def scan(walls, pose, rng):
    start, rays = se3.apply(pose, SENSOR), RAYS @ pose[:3, :3].T + 1e-9
    a, b = ((corner[:, None] - start[:2]) / rays[:, :2] for corner in (walls[:, :2], walls[:, 2:]))
    enters, leaves = np.minimum(a, b).max(axis=2), np.maximum(a, b).min(axis=2)
    ranges = np.where((enters > 0) & (enters < leaves), enters, np.inf).min(axis=0)
    ranges = np.minimum(ranges, np.where(rays[:, 2] > 0, CEILING - start[2], -start[2]) / rays[:, 2])
    return RAYS * (ranges + rng.normal(0, 0.02, len(ranges)))[:, None]


@pytest.mark.parametrize(
    ("thickness", "pixel", "slant", "turn"),
    [
        (0.15, 0.05, 0, 0),
        (0.2, 0.1, 0, 0.7),
        (0.1, 0.025, 0.4, 0),
        (0.6, 0.05, 0.8, -2),
        (0.04, 0.05, 0.1, 0),
        (0.3, 0.2, 0.3, 0),
    ],
)
def test_a_robot_finds_and_follows_itself_under_a_ceiling_that_the_plan_lacks(tmp_path, thickness, pixel, slant, turn):
    walls, rng = solids(thickness), np.random.default_rng(0)
    building = write_plan(tmp_path, walls, pixel, slant, turn)
    localizer = Localizer(read_map(tmp_path / "plan.yaml"), PerceptionSettings())
    for k, x in enumerate([2, 2, *np.arange(2, 8, 0.25)]):
        pose, odometry = se3.planar(x, 2.6, 0, 0.9 * x), se3.planar(1.04 * x, 0.02 * x, 0, 0.91 * x)
        localizer.update(Cloud(scan(walls, pose, rng) + SENSOR, SENSOR, odometry, 0.3 * k), None)
        if k >= 2:
            assert not localizer.doubt
            apart, turned = se3.difference(localizer.correction @ odometry, building @ pose)
            assert apart < max(0.04, 0.75 * pixel) and turned < math.radians(1)


def test_a_rough_pose_is_taken_beside_a_long_glass_wall_that_is_drawn_on_the_plan(tmp_path):
    walls, pose = solids(0.2), se3.planar(7.0, 2.6, 0, 1.0)
    building = write_plan(tmp_path, np.array([*walls, (4.2, 3.2, 10, 3.25)]), 0.05, 0.0, 0.0)
    cloud = Cloud(scan(walls, pose, np.random.default_rng(0)) + SENSOR, SENSOR, np.eye(4), 0.0)
    localizer = Localizer(read_map(tmp_path / "plan.yaml"), PerceptionSettings())
    localizer.update(cloud, building @ se3.planar(7.3, 2.4, 0, 1.1))
    assert not localizer.doubt and se3.difference(localizer.correction, building @ pose)[0] < 0.04


def test_map_locate_finds_a_scan_on_a_plan_with_filled_walls(tmp_path, capsys):
    walls, pose = solids(0.2), se3.planar(5.5, 3.4, 0, 2.0)
    building = write_plan(tmp_path, walls, 0.05, 0.0, 0.0)
    np.savetxt(tmp_path / "scan.xyz", scan(walls, pose, np.random.default_rng(0)))
    assert main(["map", "locate", str(tmp_path / "scan.xyz"), "--map", str(tmp_path / "plan.yaml"), "--json"]) == 0
    found = np.array(json.loads(capsys.readouterr().out)["pose"])
    assert se3.difference(found, building @ pose @ se3.shifted(SENSOR))[0] < 0.04


def test_a_plan_is_known_by_its_shape_in_any_file_and_other_maps_are_left_alone(tmp_path):
    write_plan(tmp_path, solids(0.2), 0.1, 0.0, 0.0)
    plan = read_map(tmp_path / "plan.yaml")
    assert plan.is_drawn and plan_faces(PointMap(plan.points, 0.1)).height == pytest.approx(1.2)
    assert plan_faces(PointMap(plan.points + np.random.default_rng(0).normal(0, 0.01, plan.points.shape), 0.1)) is None
    assert plan_faces(LAYOUTS["multi-floor-ramp"]().cloud()) is None
