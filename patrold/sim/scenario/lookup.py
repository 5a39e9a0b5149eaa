"""Finds and loads a scenario, given the name of a built-in one or the path of a TOML file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.runtime.toml import load, read_toml
from patrold.sim.scenario.settings import MAX_ROBOTS, Scenario, robot_names
from patrold.site.builtin import CHOICES, find_layout


def find_scenario(name: str, overrides: Iterable[tuple[str, Any]] = ()) -> Scenario:
    if layout := find_layout(name):
        sim = {"robots": layout.robots, "routes": layout.routes} | layout.scenario.get("sim", {})
        overrides = list(overrides)
        count = dict(overrides).get("sim.robots")
        # The team's size decides the names (r1 or r01), so match each robot's settings to its new name by position.
        if isinstance(count, int) and 0 < count <= MAX_ROBOTS:
            kinds = (sim.get("team", {}).get(name) for name in robot_names(layout.robots))
            sim["team"] = {name: kind for name, kind in zip(robot_names(count), kinds, strict=False) if kind}
        return load(Scenario, layout.scenario | {"site": {"builtin": name}, "sim": sim}, overrides)
    file = Path(name)
    if not file.suffix and not file.exists():
        raise InputError(f"no scenario is called {name!r}; give a .toml file, or choose {CHOICES}")
    return load(Scenario, read_toml(file), overrides, file)
