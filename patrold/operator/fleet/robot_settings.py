"""The robots' settings, as far as the operator's folder has them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from patrold.operator.fleet.folder import Fleet
from patrold.runtime.toml import load, read_toml
from patrold.site.settings import Settings


def settings_of_team(fleet: Fleet, overrides: Iterable[tuple[str, Any]] = ()) -> dict[str, Settings]:
    """From the copy of each robot's configuration that `fleet add-robot` made, or else from `common.toml`."""
    overrides, folder = list(overrides), fleet.folder
    return {
        name: _first_of(
            [folder / "robots" / name / "patrold.toml", folder / f"{name}.toml", folder / "common.toml"], overrides
        )
        for name in fleet.roster.robots
    }


def most_capable(fleet: Fleet, overrides: Iterable[tuple[str, Any]] = ()) -> Settings:
    """Those of a robot that gets wherever any of the team does. The operator's tools see the site as it would."""
    overrides = list(overrides)
    team = list(settings_of_team(fleet, overrides).values()) or [_first_of([fleet.folder / "common.toml"], overrides)]
    bodies = [settings.robot for settings in team]
    narrowest = min(bodies, key=lambda body: body.half_width)
    best = narrowest.model_dump(include={"radius", "footprint"}) | {"height": min(body.height for body in bodies)}
    best |= {key: max(getattr(body, key) for body in bodies) for key in ("max_step", "max_slope", "max_tilt")}
    blind = team[0].perception.model_copy(update={"enabled": False})
    return team[0].model_copy(update={"robot": bodies[0].model_copy(update=best), "perception": blind})


def _first_of(files: list[Path], overrides: list[tuple[str, Any]]) -> Settings:
    file = next((file for file in files if file.exists()), None)
    values = {key: value for key, value in read_toml(file).items() if key in Settings.model_fields} if file else {}
    return load(Settings, values, overrides, file)
