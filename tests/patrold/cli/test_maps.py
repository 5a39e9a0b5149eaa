import json

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from mapping import TerrainSettings
from mapping.formats.writers import write_map
from mapping.terrain import cache
from patrold.cli import main
from patrold.site.builtin.layouts import LAYOUTS
from tests.support.sites import TUNING, cloud

UTM = np.array([665_000.0, 5_648_000.0, 240.0])


def room(spacing, scattered):
    """A floor of 12 m by 9 m, with a wall that shuts off its last 3 m."""
    rng = np.random.default_rng(0)

    def sheet(width, length):
        if scattered:
            return rng.random((round(width * length / spacing**2), 2)) * (width, length)
        return np.mgrid[0:width:spacing, 0:length:spacing].reshape(2, -1).T

    floor, wall = np.pad(sheet(12, 9), ((0, 0), (0, 1))), np.pad(sheet(9, 2), ((0, 0), (1, 0)), constant_values=9)
    return np.concatenate([floor, wall]) + scattered * rng.normal(0, 0.005, (len(floor) + len(wall), 3))


def info(capsys, path, *flags):
    assert main(["map", "info", str(path), "--json", *flags]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("spacing", [0.02, 0.1, 0.4])
def test_any_spacing_gives_the_floor_despite_tilt_offsets_and_strays(tmp_path, capsys, spacing, scattered):
    tilted = Rotation.from_euler("xy", (2, -3), degrees=True).apply(room(spacing, scattered)) + UTM
    write_map(tmp_path / "site.pcd", cloud(tilted, [[0, 0, 0], UTM + 4000]))
    facts, warnings = info(capsys, tmp_path / "site.pcd")
    assert (facts["points"], facts["min"], warnings) == (len(tilted) + 2, [0, 0, 0], "")
    [area] = [region["area"] for region in facts["largest_regions"] if region["main"]]
    assert 0.75 < area / (9 - 2 * TUNING.robot.radius) ** 2 < 1.15


@pytest.mark.parametrize(
    ("change", "flags"),
    [(np.eye(3) * 1000, ["--units", "mm"]), ([[1, 0, 0], [0, 0, -1], [0, 1, 0]], ["--up", "y"])],
)
def test_odd_units_and_up_axes_are_noticed_and_the_flag_offered_cures_them(tmp_path, capsys, change, flags):
    write_map(tmp_path / "right.ply", cloud(room(0.1, False)))
    write_map(tmp_path / "odd.ply", cloud(room(0.1, False) @ change))
    assert flags[0] in info(capsys, tmp_path / "odd.ply")[1]
    cured, warnings = info(capsys, tmp_path / "odd.ply", *flags)
    assert not warnings
    assert cured["drivable_area"] == pytest.approx(info(capsys, tmp_path / "right.ply")[0]["drivable_area"], rel=0.02)


@pytest.mark.parametrize("suffix", [".bt", ".pcd", ".ply", ".xyz"])
def test_conversion_keeps_the_floor(tmp_path, capsys, suffix):
    write_map(tmp_path / "site.ply", LAYOUTS["multi-floor-ramp"]().cloud())
    before, _ = info(capsys, tmp_path / "site.ply")
    assert main(["map", "convert", str(tmp_path / "site.ply"), str(tmp_path / f"new{suffix}")]) == 0
    capsys.readouterr()
    assert info(capsys, tmp_path / f"new{suffix}")[0]["drivable_area"] == pytest.approx(before["drivable_area"], 0.03)


def test_each_storey_gets_a_row_of_the_picture(tmp_path, capsys):
    heights = []
    for name in ("ring", "multi-floor-ramp"):
        write_map(tmp_path / "site.ply", LAYOUTS[name]().cloud())
        assert main(["map", "view", str(tmp_path / "site.ply"), "--out", str(tmp_path / "site.png"), "--json"]) == 0
        heights.append(json.loads(capsys.readouterr().out)["floors"])
        assert len(Image.open(tmp_path / "site.png").getcolors(2**24)) > 10
    assert heights[0] == 1 < heights[1]


def test_the_cache_follows_content_and_settings_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    reads = []
    read = cache.read_map_with
    monkeypatch.setattr(cache, "read_map_with", lambda *arguments: reads.append(1) or read(*arguments))

    def rooms(name, body=TUNING.robot):
        terrain, _ = cache.cached_terrain(tmp_path / name, cache.MapOptions(), body, TerrainSettings())
        return terrain.surface.room.tolist()

    for name in ("a/hall.pcd", "b/hall.pcd"):
        (tmp_path / name).parent.mkdir()
        write_map(tmp_path / name, cloud(room(0.03, False)))
    assert (first := rooms("a/hall.pcd")) == rooms("b/hall.pcd")
    assert len(reads) == 1
    [entry] = tmp_path.rglob("*.npz")
    entry.write_bytes(entry.read_bytes()[:999])
    assert rooms("a/hall.pcd") == first != rooms("a/hall.pcd", TUNING.robot.model_copy(update={"radius": 0.3}))
    write_map(tmp_path / "a/hall.pcd", cloud(room(0.03, False)[9000:]))
    assert rooms("a/hall.pcd") != first
