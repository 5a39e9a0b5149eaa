"""Finding a scenario: built in, in a file, or made of a map and a graph."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.config import Scenario, load, read_toml
from patrold.sim.layouts import LAYOUTS


def find_scenario(name: str, overrides: Iterable[tuple[str, Any]] = ()) -> Scenario:
    if name in LAYOUTS:
        layout = LAYOUTS[name]()
        values = {"site": {"builtin": name}, "sim": {"robots": layout.robots, "routes": layout.routes}}
        return load(Scenario, values, overrides)
    file = Path(name)
    if not file.suffix and not file.exists():
        raise InputError(f"no scenario is called {name!r}; choose {', '.join(LAYOUTS)}, or give a .toml file")
    return load(Scenario, read_toml(file), overrides, file)
