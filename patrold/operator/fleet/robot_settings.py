"""Reads the robots' settings from the copies in the fleet's folder on the operator's machine."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from patrold.operator.fleet.folder import Fleet
from patrold.runtime.toml import load, read_toml
from patrold.site.settings import Settings


def settings_of_team(fleet: Fleet, overrides: Iterable[tuple[str, Any]] = ()) -> dict[str, Settings]:
    """Return each robot's settings, from the configuration that `fleet add-robot` wrote, or else from `common.toml`."""
    overrides, folder = list(overrides), fleet.folder
    return {
        name: _first_of(
            [folder / "robots" / name / "patrold.toml", folder / f"{name}.toml", folder / "common.toml"], overrides
        )
        for name in fleet.roster.robots
    }


def most_capable(fleet: Fleet, overrides: Iterable[tuple[str, Any]] = ()) -> Settings:
    """Return the settings of an imaginary robot that can go wherever any robot of the team can.

    It combines the smallest width and height with the highest step, slope and tilt limits. The operator's tools analyse
    the site for this robot.
    """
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
