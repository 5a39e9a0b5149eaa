"""A draft in the console that has fallen behind the running mission."""

import pytest

from mapping import InputError
from patrold.operator.console.site_draft import SiteDraft
from patrold.operator.fleet.graph_edits import apply_edit
from patrold.site.bundle import pack
from patrold.site.loading import load_site
from patrold.site.settings import Settings, SiteFiles
from planners.graph.edits import Edit

pytestmark = pytest.mark.quick

SPILL = Edit(zone="spill", set={"polygon": [[0, 0], [0.3, 0], [0, 0.3]]})


@pytest.fixture(scope="module")
def site():
    return load_site(Settings(), SiteFiles(builtin="ring"))


def draft_of(folder, site):
    """A copy of the mission if `site` is given, and otherwise the same site as it was stored."""
    pack(SiteFiles(builtin="ring"), folder / "ring.site")
    (draft := SiteDraft(Settings(), folder)).open_site(folder / "ring.site", site)
    return draft


def changed(site, *edits):
    return apply_edit(site.whole_graph, edits, site.ground, Settings())[0]


@pytest.mark.parametrize("is_copy", [True, False])
def test_a_zone_that_was_added_meanwhile_survives_an_old_draft(tmp_path, site, is_copy):
    draft = draft_of(tmp_path, site if is_copy else None)
    draft.edit(Edit(node="n", set={"priority": 3}))
    assert "keep-out zone 'spill' added" in draft.catch_up(changed(site, SPILL))
    draft.undo()
    graph = draft.build()
    assert ([zone.name for zone in graph.rules.zones], graph.nodes["n"].priority) == (["spill"], 3)
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, site.graph.edges))


def test_the_missions_other_changes_are_merged_and_a_zone_can_still_be_deleted_on_purpose(tmp_path, site):
    draft = draft_of(tmp_path, site.with_graph(changed(site, SPILL)))
    draft.edit(Edit(zone="spill", remove=True))
    mission = changed(site, SPILL, Edit(node="west-tail", remove=True), Edit(node="sw", set={"every_minutes": 5}))
    assert draft.catch_up(mission).endswith("node 'sw' changed, node 'west-tail' removed.")
    graph = draft.build()
    assert (graph.rules.zones, "west-tail" in graph.nodes, graph.nodes["sw"].every_minutes) == ((), False, 5)
    assert draft.catch_up(mission) == ""


def test_a_draft_that_clashes_with_the_mission_is_refused_by_name_and_left_as_it_was(tmp_path, site):
    draft = draft_of(tmp_path, site)
    draft.edit(Edit(node="n", set={"priority": 3}))
    with pytest.raises(InputError, match=r"zone 'spill' added, node 'n' changed, and both have changed node 'n'"):
        draft.catch_up(changed(site, SPILL, Edit(node="n", set={"priority": 2})))
    assert draft.build().nodes["n"].priority == 3


@pytest.mark.parametrize("is_copy", [True, False])
def test_a_schedule_that_was_set_meanwhile_survives_an_old_draft(tmp_path, site, is_copy):
    draft = draft_of(tmp_path, site if is_copy else None)
    nights = Edit(schedule={"time_zone": "UTC", "hours": [{"start": "22:00", "end": "06:00"}]})
    assert "schedule added" in draft.catch_up(changed(site, nights))
    assert draft.build().rules.schedule == nights.schedule
