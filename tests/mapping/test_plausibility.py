"""A map that is misread is met with the flags that cure it, and a sound one with nothing."""

import json
import re

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from mapping import analyse, read_map
from mapping.terrain.regions import main_area
from patrold.cli import main
from patrold.site.bundle import pack, unpacked
from patrold.site.loading import load_site
from patrold.site.settings import Settings, SiteFiles
from tests.support.scanned_rooms import room, saved, surface, walls
from tests.support.sites import block, cloud, write_plan

TURNS = {"y": ("x", -90), "-y": ("x", 90), "x": ("y", 90), "-x": ("y", -90), "-z": ("x", 180)}


@pytest.fixture
def info(capsys):
    def run(*words):
        assert main(["map", "info", "--json", *map(str, words)]) == 0
        facts = json.loads(capsys.readouterr().out)
        return facts | {"site": next((each for each in facts["largest_regions"] if each["main"]), None)}

    return run


def turned(points, up):
    return Rotation.from_euler(*TURNS[up], degrees=True).apply(points)


def flags_in(facts):
    (warning,) = facts["warnings"]
    return re.findall(r"--up|--lay-floor|(?<=--up )\S+", warning)


@pytest.mark.parametrize("ceiling", [True, False])
def test_a_sound_scan_gets_no_warning(tmp_path, info, ceiling):
    facts = info(saved(tmp_path / "map.pcd", room(ceiling=ceiling)))
    assert not facts["warnings"] and facts["site"]["area"] > 60 and abs(facts["site"]["at"][2]) < 0.1


@pytest.mark.parametrize("ceiling", [True, False])
@pytest.mark.parametrize("up", TURNS)
def test_the_up_axis_that_is_named_cures_the_map(tmp_path, info, up, ceiling):
    path = saved(tmp_path / "map.pcd", turned(room(ceiling=ceiling), up))
    assert flags_in(info(path))[-2:] == ["--up", up]
    cured = info(path, "--up", up)
    assert not cured["warnings"] and cured["site"]["area"] > 60 and abs(cured["site"]["at"][2]) < 0.1


def test_a_needless_up_axis_is_taken_back(tmp_path, info):
    assert flags_in(info(saved(tmp_path / "map.pcd", room()), "--up", "y")) == ["--up", "z"]


@pytest.mark.parametrize(("ceiling", "up"), [(True, None), (False, None), (False, "y")])
def test_a_map_with_no_floor_is_offered_one(tmp_path, info, ceiling, up):
    points = room(floor=False, ceiling=ceiling) - (0, 0, 0.6)
    path = saved(tmp_path / "map.pcd", turned(points, up) if up else points)
    assert "--lay-floor" in flags_in(info(path))
    cured = info(path, "--lay-floor", *["--up", up] * bool(up))
    assert not cured["warnings"] and 60 < cured["site"]["area"] < 100 and abs(cured["site"]["at"][2] + 0.6) < 0.1


def test_a_scrap_of_floor_is_preferred_to_a_whole_ceiling(tmp_path, info):
    points = np.concatenate([room(floor=False), surface(np.random.default_rng(0), (5, 8.5), (3, 6.5), 0)])
    assert abs(info(saved(tmp_path / "map.pcd", points))["site"]["at"][2]) < 0.1


def test_a_deck_whose_ramp_comes_down_is_no_roof_over_the_ground_beneath_it():
    deck = block((0, 20), (0, 4))
    deck[:, 2] = np.clip(deck[:, 0] / 4, 0, 2)
    terrain = analyse(cloud(deck, block((12, 18), (0, 4))))
    assert main_area(terrain) > 50


def test_2d_returns_are_named_and_travel_to_a_robot_as_a_plan_would(tmp_path, info):
    rng = np.random.default_rng(0)
    points = np.concatenate([walls(rng, (0, 9), (0, 6), 1, noise=0.02), walls(rng, (4, 5), (2, 3), 1, noise=0.02)])
    path = saved(tmp_path / "map.pcd", points * (1, 1, 0) + (0, 0, 0.3))
    assert "2D" in info(path)["warnings"][0] and flags_in(info(path)) == ["--lay-floor"]
    (tmp_path / "places.csv").write_text("x,y\n1,1\n8,5\n")
    pack(SiteFiles(map=path, graph=tmp_path / "places.csv", lay_floor=True), tmp_path / "bundle")
    with unpacked(tmp_path / "bundle") as files:
        site = load_site(Settings(), files)
    floor = site.surface.xyz[site.terrain.regions == site.region]
    assert not site.unreachable and not floor[:, 2].any() and 0.4 < floor[:, :2].min() < floor[:, 0].max() < 8.6
    assert np.abs(floor[:, :2] - (4.5, 2.5)).max(axis=1).min() > 0.8


@pytest.mark.parametrize(
    "words",
    [
        "map view {map} --out {out}.png",
        "map convert {map} {out}.ply",
        "graph build --map {map} --cover --out {out}.json",
        "graph check {out}.csv --map {map}",
        "sim --map {map} --graph {out}.csv --duration 1 --robots 1 --out {out}",
    ],
)
def test_every_command_that_loads_a_wrong_map_says_so(tmp_path, capsys, words):
    path = saved(tmp_path / "map.pcd", turned(room(), "y"))
    (tmp_path / "out.csv").write_text("x,y,z\n7,1.5,-9\n")
    main(words.format(map=path, out=tmp_path / "out").split())
    assert capsys.readouterr().err.count("give --up y") == 1


def plan(folder, pixels, name="plan", **keys):
    Image.fromarray(pixels).save(folder / "image.png")
    keys = {"image": "image.png", "resolution": 0.05, "origin": "[0, 0, 0]"} | keys
    (folder / f"{name}.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    return folder / f"{name}.yaml"


def walled(floor=254):
    return np.pad(np.full((100, 200), floor, np.uint8), 2)


def test_grey_205_is_unknown_unless_the_plan_says_otherwise(tmp_path, info):
    pixels = walled()
    pixels[2:-2, 102:-2] = 205
    facts = info(plan(tmp_path, pixels, free_thresh=0.25))
    assert facts["site"]["area"] < 17 and "grey_is_unknown: false" in facts["notes"][0] and not facts["warnings"]
    assert info(plan(tmp_path, pixels, free_thresh=0.25, grey_is_unknown="false"))["site"]["area"] > 35
    assert not info(plan(tmp_path, pixels, free_thresh=0.25, grey_is_unknown="true"))["notes"]


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".nan", "-.NaN"])
def test_a_yaw_that_is_no_number_is_no_rotation(tmp_path, yaw):
    read = read_map(plan(tmp_path, walled(), origin=f"[1, 2, {yaw}]"))
    assert len(read.notes) == 1
    np.testing.assert_array_equal(read.points, read_map(plan(tmp_path, walled(), origin="[1, 2, 0]")).points)


def test_nothing_that_a_plan_marks_as_occupied_is_floor(tmp_path):
    terrain = analyse(read_map(write_plan(tmp_path / "plan.yaml", (12, 8), [(1.5, 1.5, 10.5, 6.5)])))
    assert not terrain.surface.xyz[:, 2].any() and terrain.regions.max() == 0


@pytest.mark.parametrize(
    ("pixels", "keys", "cure"),
    [
        (255 - walled(), {}, "negate: 1"),
        (walled(180), {}, "raise free_thresh"),
        (walled(), {"resolution": 0.005}, "check its resolution"),
        (walled(), {"name": "hall_keepout"}, "--keep-out-mask"),
        (walled(), {"mode": "scale", "free_thresh": 0, "occupied_thresh": 1}, "--speed-mask"),
    ],
)
def test_an_implausible_plan_is_met_with_its_cure(tmp_path, capsys, pixels, keys, cure):
    main(["map", "info", str(plan(tmp_path, pixels, **keys))])
    assert cure in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("found/carkit_map.pcd", ["--lay-floor"]),
        ("found/dddmr_map.pcd", ["--up", "y", "--lay-floor"]),
        ("found/lego_finalCloud.pcd", ["--up", "y"]),
        ("found/hdl_map2.pcd", []),
        ("sites/geb079.bt", []),
        ("paper/vrep_3D_ring.bt", []),
    ],
)
def test_public_maps_are_sound_or_one_step_from_it(data, info, name, flags):
    assert not flags or flags_in(info(data / name)) == flags
    assert not info(data / name, *flags)["warnings"]
