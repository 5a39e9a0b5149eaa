"""Settings for common robots, as TOML files that can serve as a fleet's `common.toml`."""

from pathlib import Path

from mapping.files import InputError

_FOLDER = Path(__file__).parent


def preset_names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def preset_file(name: str) -> Path:
    if name not in preset_names():
        raise InputError(f"--preset {name}: there is no such preset; choose from {', '.join(preset_names())}")
    return _FOLDER / f"{name}.toml"
