"""Open-RMF buildings and lists of levels, from their files to a site and into a bundle."""

import cmath
import json
import shutil

import numpy as np
import pytest
import yaml

from mapping import InputError, read_map
from patrold.cli import main
from patrold.site.bundle import pack, unpacked
from patrold.site.loading import load_site, read_places
from patrold.site.settings import Settings, SiteFiles
from planners import read_graph
from planners.graph.files import graph_text
from tests.support.buildings import LIFT, write_building
from tests.support.paths import ROOT

SMALL = Settings.model_validate({"robot": {"radius": 0.3}})
CORNERS = [0, 12, 12 + 8j, 8j, 8, 8 + 3j, 8 + 4.2j, 8 + 8j, 2 + 2j, 6 + 3.6j, 10 + 3.6j, 2 + 6j, 4.2 + 6j]
"""In metres: the outer walls, a partition with a door, three places, a lift's car, and the place before it."""
DRAWINGS = {"L1": (0, 20, 0), "L2": (4, cmath.rect(33, 0.4), 70 - 150j)}
"""Each level's elevation, and the factor and the shift that take metres to its pixels."""


def typed(**keys):
    return {key: [{str: 1, int: 2, float: 3, bool: 4}[type(value)], value] for key, value in keys.items()}


def rmf_building(folder, change=lambda _: None):
    def level(name, elevation, factor, shift):
        pixels = [[(at := factor * corner + shift).real, -at.imag] for corner in CORNERS]
        lanes = [
            (8, 9, True, 0),
            (9, 10, True, 0),
            (9, 12, False, 0),
            (12, 8, False, 0),
            (12, 11, True, 0),
            (8, 9, True, 1),
        ]
        return {
            "elevation": elevation,
            "vertices": [[*at, 0, f"office {name}" * (k == 10)] for k, at in enumerate(pixels)],
            "fiducials": [[*pixels[k], f"f{k}"] for k in (0, 1, 2)],
            "measurements": [[0, 1, typed(distance=12.0 if name == "L1" else 99.0)]],
            "floors": [{"vertices": [0, 1, 2, 3]}],
            "walls": [[a, b, {}] for a, b in ((0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (6, 7))],
            "doors": [[5, 6, typed(name=f"door {name}", type="double_hinged")]],
            "lanes": [
                [a, b, typed(bidirectional=both, graph_idx=k, speed_limit=0.5 * (b == 10))] for a, b, both, k in lanes
            ],
        }

    lift = {"x": 40, "y": -120, "yaw": np.pi / 2, "width": 2.4, "depth": 2.0, "reference_floor_name": "L1"}
    lift |= {"doors": {"d": {"x": 0.2, "y": -1.0, "width": 1.2}}, "level_doors": {"L1": ["d"], "L2": ["d"]}}
    building = {"levels": {name: level(name, *drawing) for name, drawing in DRAWINGS.items()}, "lifts": {"lift": lift}}
    change(building)
    (path := folder / "test.building.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(building))))
    return path


def test_a_building_is_scaled_and_aligned_and_its_lanes_doors_and_lifts_become_the_site(tmp_path):
    path = rmf_building(tmp_path)
    site = load_site(SMALL, SiteFiles(map=path, graph=path))
    graph, layout = site.whole_graph, site.layout
    assert len(site.graph) == 8 and not site.unreachable
    assert graph.nodes["office L2"].position == pytest.approx((10, 3.6, 4), abs=0.002)
    assert graph.has_edge("L1-12", "L2-12") and not graph.may_drive("L2-12", "L2-9")
    assert graph.edge_rules[frozenset(("L2-9", "office L2"))].max_speed == 0.5
    assert (layout.doors["door L2"].swing, layout.doors["door L2"].point()) == (
        0.6,
        pytest.approx((8, 3.6, 4), abs=0.002),
    )
    assert np.array([landing.point(1) for landing in layout.landings]) == pytest.approx(
        np.array([(4, 6.2, 0), (4, 6.2, 4)])
    )
    drivable = site.surface.xyz[site.surface.room >= 0]
    assert set(drivable[:, 2].round(2)) == {0, 4} and not layout.shafts["lift"].contains(drivable).any()
    assert [node.name for node in read_places(path, path, 1).nodes] == ["L1-8", "L1-9", "L2-8", "L2-9"]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda b: b["levels"]["L1"].pop("measurements"), "level L1 has no measurement"),
        (lambda b: b.update(coordinate_system="wgs84"), "only reference_image and cartesian_meters"),
        (lambda b: b["levels"]["L2"]["walls"].append([0, 99, {}]), "level L2: not as the traffic editor writes it"),
        (lambda b: b["levels"]["L2"].update(elevation=0.5), "at least 2 m apart"),
        (lambda b: b["lifts"]["lift"].update(width=-1), "lift lift: size"),
        (lambda b: b["lifts"]["lift"]["level_doors"].update(L9=["d"]), "opens at 'L9'"),
    ],
)
def test_a_faulty_building_gets_one_message_with_its_place(tmp_path, change, words):
    with pytest.raises(InputError, match=f"test.building.yaml: .*{words}"):
        read_map(rmf_building(tmp_path, change))


def test_what_the_traffic_editor_allows_and_no_robot_can_use_is_left_out_with_a_note(tmp_path):
    def change(building):
        for level in building["levels"].values():
            level["doors"][0][2]["name"][1] = "null"
        first = building["levels"]["L1"]
        first["vertices"].append([300, -72, 0, "outside", typed(is_charger=True)])
        first["lanes"].append([10, 13, typed(bidirectional=True)])
        building["levels"]["not drawn yet"] = {"elevation": 0}
        building["lifts"]["scenery"] = building["lifts"]["lift"] | {"x": 205, "y": -130, "plugins": False}

    path = rmf_building(tmp_path, change)
    site, notes = load_site(SMALL, SiteFiles(map=path, graph=path)), " ".join(read_places(path).notes)
    assert len(site.graph) == 8 and not site.unreachable
    assert (list(site.layout.shafts), list(site.layout.doors)) == (["lift"], ["L1-door-5", "L2-door-5"])
    assert np.linalg.norm(site.surface.xyz - (10.25, 6.5, 0), axis=1).min() > 0.9, "there is floor in the scenery"
    assert "vertex outside is on no floor" in notes and "chargers" in notes


def test_a_nav_graph_takes_its_elevations_and_lifts_from_the_building(tmp_path):
    level = {"vertices": [[4.2, 6, {"name": ""}], [2, 6, {"lift": "lift"}]], "lanes": [[0, 1, {}], [1, 0, {}]]}
    (nav := tmp_path / "0.yaml").write_text(json.dumps({"levels": {"L1": level, "L2": level}}, indent=0))
    places = read_places(nav, rmf_building(tmp_path))
    assert [node.position[2] for node in places.nodes] == [0, 4] and ("L1-0", "L2-0") in places.edges
    assert len(places.rules.doors) == 2 and "lifts 'lift'" in read_places(nav).notes[0]


def test_the_hotel_has_three_levels_two_lifts_and_nineteen_doors(data):
    rules = read_places(data / "found" / "hotel.building.yaml").rules
    assert [len(part) for part in (rules.levels, rules.lifts, rules.doors)] == [3, 2, 19]


def test_from_two_floor_plans_to_a_graph_that_rides_the_lift(tmp_path, capsys):
    site, out = write_building(tmp_path), tmp_path / "made.json"
    common = [f"--map={site['map']}", "--set=robot.radius=0.35"]
    for name, at in (("down", "[4.5, 1.2, 0]"), ("up", "[4.5, 1.2, 3.5]")):
        assert main(["graph", "edit", str(out), *common, "--node", name, f"position={at}"]) == 0
    assert main(["graph", "check", str(out), *common]) == 1
    keys = [f"{key}={json.dumps(value)}" for key, value in LIFT.items() if key != "name"]
    assert main(["graph", "edit", str(out), *common, "--lift", "main", *keys]) == 0
    assert main(["graph", "check", str(out), *common]) == 0
    capsys.readouterr()
    assert main(["graph", "edit", str(out), *common, "--lift", "main", "heading=0"]) == 0
    assert "cannot be entered on level 'ground'" in capsys.readouterr().err
    assert main(["graph", "build", *common, "--cover=3", f"--building={site['graph']}", f"--out={out}"]) == 0
    covered = load_site(SMALL, SiteFiles(map=site["map"], graph=out))
    assert set(covered.positions[:, 2]) == {0, 3.5} and not covered.unreachable


def test_a_building_travels_in_a_bundle_that_an_older_daemon_refuses(tmp_path):
    (home := tmp_path / "home").mkdir()
    building = rmf_building(home)
    sites = SiteFiles(**write_building(home)), SiteFiles(map=building, graph=building, nav_graph=1)
    before = [(read_map(site.map).points, read_places(site.graph, site.map, site.nav_graph).edges) for site in sites]
    for k, site in enumerate((*sites, SiteFiles(builtin="ring"))):
        pack(site, tmp_path / f"{k}.site")
    shutil.rmtree(home)
    assert [(tmp_path / f"{k}.site").read_bytes()[:14] for k in range(3)] == [b"patrold site %d" % k for k in (2, 2, 1)]
    for k, (points, edges) in enumerate(before):
        with unpacked(tmp_path / f"{k}.site") as site:
            assert np.array_equal(read_map(site.map).points, points)
            assert read_places(site.graph, site.map, site.nav_graph).edges == edges


@pytest.mark.quick
def test_a_stored_building_opens_and_an_older_graph_keeps_its_own_note_on_doors(tmp_path):
    graph = read_graph(path := ROOT / "tests" / "fixtures" / "graph-3-building.json")
    assert graph_text(graph) == path.read_text() and graph.rules.lifts[0].stops[1].level == "first"
    noted = json.loads((ROOT / "tests" / "fixtures" / "graph-1.json").read_text()) | {"doors": "locked at night"}
    (tmp_path / "noted.json").write_text(json.dumps(noted))
    assert not read_graph(tmp_path / "noted.json").rules.doors
