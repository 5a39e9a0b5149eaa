"""The site bundle."""

import pytest

from patrold.site.bundle import pack, unpacked
from patrold.site.loading import read_site_files
from patrold.site.settings import SiteFiles
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.quick


def test_a_site_of_format_1_opens_whole_and_packs_to_the_same_bytes_anywhere(tmp_path):
    with unpacked(FIXTURES / "site-1.site") as files:
        cloud, graph = read_site_files(files)
        pack(
            SiteFiles(map=files.map.rename(files.map.with_name("Another name.YAML")), graph=files.graph),
            tmp_path / "again",
        )
    assert (len(graph), cloud.resolution) == (2, 0.2)
    assert (tmp_path / "again").read_bytes() == (FIXTURES / "site-1.site").read_bytes()
