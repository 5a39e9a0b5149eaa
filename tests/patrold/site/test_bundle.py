"""The site bundle."""

import pytest

from patrold.site.bundle import pack, unpacked
from patrold.site.loading import read_site_map, read_site_places
from patrold.site.settings import SiteFiles
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.quick


def test_a_site_of_format_1_opens_whole_and_packs_to_the_same_bytes_anywhere(tmp_path):
    with unpacked(FIXTURES / "site-1.site") as files:
        cloud, graph = read_site_map(files), read_site_places(files)
        pack(
            SiteFiles(map=files.map.rename(files.map.with_name("Another name.YAML")), graph=files.graph),
            tmp_path / "again",
        )
    assert (len(graph), cloud.resolution) == (2, 0.2)
    assert (tmp_path / "again").read_bytes() == (FIXTURES / "site-1.site").read_bytes()


def test_a_site_of_format_2_keeps_its_laid_floor_and_its_trajectory(tmp_path):
    with unpacked(FIXTURES / "site-2.site") as files:
        cloud = read_site_map(files)
        pack(files, tmp_path / "again")
    assert (files.lay_floor, files.up, cloud.is_drawn) == (True, "-z", True)
    assert [track.tolist() for track in cloud.tracks] == [[[1, -1, 0], [2, -1.5, 0]]]
    assert (tmp_path / "again").read_bytes() == (FIXTURES / "site-2.site").read_bytes()
