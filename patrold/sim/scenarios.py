"""Finding a scenario: built in, in a file, or made of a map and a graph."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mapping import InputError
from patrold.config import Scenario
from patrold.sim.generated import FAMILIES, generate
from patrold.sim.layouts import LAYOUTS, Layout
from patrold.toml import load, read_toml

CHOICES = f"{', '.join(LAYOUTS)}, or one of {', '.join(FAMILIES)} with a number, such as maze-7"


def find_layout(name: str) -> Layout | None:
    family, _, number = name.rpartition("-")
    if family in FAMILIES and number.isdecimal() and len(number) < 19:
        return generate(family, int(number))
    return LAYOUTS[name]() if name in LAYOUTS else None


def find_scenario(name: str, overrides: Iterable[tuple[str, Any]] = ()) -> Scenario:
    if layout := find_layout(name):
        values = {"site": {"builtin": name}, "sim": {"robots": layout.robots, "routes": layout.routes}}
        return load(Scenario, values, overrides)
    file = Path(name)
    if not file.suffix and not file.exists():
        raise InputError(f"no scenario is called {name!r}; give a .toml file, or choose {CHOICES}")
    return load(Scenario, read_toml(file), overrides, file)
