"""The draft of a site that the operator edits in the console. Its methods may take seconds, so they run in a thread."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mapping import InputError, Terrain
from mapping.formats.tracks import read_tracks
from mapping.kernels import Floats, as_point
from mapping.settings import MapOptions
from mapping.terrain.regions import main_region
from mapping.terrain.surface import nearest_drivable
from patrold.operator.console.scene_data import SiteView, graph_view, scene_of
from patrold.operator.fleet.graph_edits import apply_edit
from patrold.operator.fleet.store_files import storable_map, storable_site
from patrold.site.bundle import unpack
from patrold.site.loading import load_site, load_terrain, read_places
from patrold.site.settings import Settings, SiteFiles
from planners import PatrolGraph, write_graph
from planners.builders.cover import cover_site
from planners.builders.trajectories import from_trajectories
from planners.building.layout import Layout
from planners.graph.edits import Edit, edited
from planners.graph.merging import Parts, differences, merged, parts_of
from planners.graph.open_rmf import rules_of_map
from planners.graph.partial import PartialGraph
from planners.site import Site, shown

_SNAP = 0.8
_UNDO_STEPS = 50
_SHOWN_POSES = 3000


class SiteDraft:
    def __init__(self, settings: Settings, folder: Path) -> None:
        self.picture: SiteView | None = None
        self.about: dict[str, Any] = {}
        self.terrain: Terrain | None = None
        self._settings, self._folder, self._draft = settings, folder, folder / "draft.json"
        self._files: SiteFiles | None = None
        self._region: int | None = None
        self._history = [PartialGraph([])]
        self._opened: Parts = {}
        """What the draft held before the operator's own edits."""
        self._is_copy = False
        """Whether that was the mission's graph at some time, and not a stored one."""
        self._tracks: list[Floats] = []

    def open_map(self, path: Path, options: MapOptions | None = None) -> None:
        options = options or MapOptions()
        terrain, empty = load_terrain(self._settings, path, options), PartialGraph([], rules=rules_of_map(path))
        self._use(SiteFiles(map=path, graph=self._draft, **options.given))
        self.terrain, self._region, self._history = terrain, main_region(terrain), [empty]
        self._note_opened(is_copy=False)
        self._show(None)

    def open_site(self, bundle: Path, site: Site | None = None) -> None:
        """Start a draft from a site bundle. For a copy of the mission, pass its `site`, with any live edits."""
        files = unpack(bundle, Path(tempfile.mkdtemp(dir=self._folder, prefix="site")))
        is_copy, site = site is not None, site or load_site(self._settings, files, quiet=True)
        self._use(files.model_copy(update={"graph": self._draft}))
        self.terrain, self._region, self._history = site.ground, site.ground_region, [PartialGraph.of(site.whole_graph)]
        self._note_opened(is_copy=is_copy)
        self._show(site)

    def open_graph(self, path: Path) -> None:
        self._build(read_places(path, self._files.map if self._files else None))
        self._note_opened(is_copy=False)

    def catch_up(self, mission: PatrolGraph) -> str:
        """Merge into the draft what has changed in the mission, and describe that. Raise `InputError` on a clash.

        A draft that was not copied from the mission replaces its graph, but keeps each of the mission's zones unless
        the operator has deleted it from this draft. It keeps the mission's schedule too, unless it has its own.
        """
        base, mine, theirs = self._opened, parts_of(self._history[-1]), parts_of(PartialGraph.of(mission))
        if not self._is_copy:
            edited_here = {key: part for key, part in base.items() if key in theirs and part != mine.get(key)}
            base = {key: part for key, part in theirs.items() if key[0] != "zone" or part == mine.get(key)}
            base = {key: part for key, part in base.items() if key != ("schedule",) or key in mine}
            base |= {key: part for key, part in edited_here.items() if key[0] == "zone"}
        if not (news := differences(base, theirs)):
            return ""
        try:
            self._build(merged(base, mine, theirs))
        except InputError as error:
            raise InputError(
                f"the draft is out of date, and was not applied: the mission has {news}, and {error}. "
                "Copy the mission, and make your change again"
            ) from None
        self._history = self._history[-1:]  # an undo would bring back a draft that lacks the mission's changes
        self._opened, self._is_copy = theirs, True
        return f"The draft was out of date, and took over from the mission: {news}."

    def note_sent(self) -> None:
        """Call this when the draft has become the mission's graph."""
        self._note_opened(is_copy=True)

    def open_trajectory(self, path: Path) -> None:
        self._tracks = read_tracks(path)
        step = 1 + sum(map(len, self._tracks)) // _SHOWN_POSES
        self.about = self.about | {
            "tracks": [np.round(track[::step], 2).tolist() for track in self._tracks[:_SHOWN_POSES]]
        }

    def edit(self, edit: Edit) -> None:
        """Apply one edit. A node's or dock's position is snapped to the nearest spot on which a robot fits."""
        if (edit.node or edit.dock) and isinstance(position := edit.set.get("position"), list):
            edit = edit.model_copy(update={"set": edit.set | {"position": self._snapped(position)}})
        changed = edited(self._history[-1], edit)
        Layout(changed.rules, self._require_terrain())  # this refuses a door whose floor is not clear
        self._keep(changed)
        self._show(None)

    def undo(self) -> None:
        self._history = self._history[:-1] or self._history
        self._show(None)

    def clear(self) -> None:
        self._keep(PartialGraph([], None, self._history[-1].rules))
        self._show(None)

    def spread(self, *, along_trajectory: bool) -> None:
        terrain, settings = self._require_terrain(), self._settings.graph
        if along_trajectory and not self._tracks:
            raise InputError("load a trajectory first")
        if along_trajectory:
            partial_graph, _ = from_trajectories(self._tracks, terrain, settings.node_spacing)
        else:
            partial_graph = cover_site(terrain, self._history[-1].rules, self._settings.robot, settings.cover_distance)
        self._build(PartialGraph(partial_graph.nodes, partial_graph.edges, self._history[-1].rules))

    def build(self) -> PatrolGraph:
        return self._build(self._history[-1])

    def file_of(self, kind: str, folder: Path) -> Path:
        """Return a file that holds the draft's site, map or graph, according to `kind`. New files go into `folder`."""
        self._require_terrain()
        assert self._files
        if kind == "map":
            files = self._files if self._files.map else SiteFiles(builtin=self._files.builtin)
            return storable_map(files, folder, self._settings)
        write_graph(self.build(), self._draft)
        if kind == "graph":
            return Path(shutil.copy(self._draft, folder))
        return storable_site(self._files, folder, self._settings)

    def _note_opened(self, *, is_copy: bool) -> None:
        self._opened, self._is_copy = parts_of(self._history[-1]), is_copy

    def _use(self, files: SiteFiles) -> None:
        old, self._files = self._files, files
        if old and old.map and old.map.parent.parent == self._folder:
            shutil.rmtree(old.map.parent)

    def _build(self, partial_graph: PartialGraph | PatrolGraph) -> PatrolGraph:
        if isinstance(partial_graph, PartialGraph) and not partial_graph.nodes:
            raise InputError("there are no waypoints yet; click on the floor to add some")
        graph, problems = apply_edit(partial_graph, (), terrain := self._require_terrain(), self._settings)
        self._keep(PartialGraph.of(graph))
        self._show(Site(terrain, graph, self._settings), problems)
        return graph

    def _keep(self, partial_graph: PartialGraph) -> None:
        if partial_graph != self._history[-1]:
            self._history = [*self._history[-_UNDO_STEPS:], partial_graph]

    def _require_terrain(self) -> Terrain:
        if self.terrain is None:
            raise InputError("open a map first")
        return self.terrain

    def _snapped(self, position: Sequence[Any]) -> list[float]:
        if len(position) != 3 or not all(isinstance(value, int | float) and abs(value) < 1e8 for value in position):
            raise InputError("a position is three numbers")
        surface, point = self._require_terrain().surface, as_point(np.array(position))
        if (cell := nearest_drivable(surface, point, _SNAP)) < 0:
            raise InputError(f"no robot fits within {_SNAP} m of {shown(point)}")
        return list(as_point(surface.xyz[cell].round(3)))

    def _show(self, site: Site | None, problems: Sequence[str] = ()) -> None:
        terrain = self._require_terrain()
        self.picture = SiteView(scene_of(terrain, self._region), graph_view(terrain, self._history[-1], site))
        self.about = self.about | {"built": site is not None, "problems": problems, "edited": len(self._history) > 1}
