"""The folders in which the programs keep their state and write their results."""

import os
from pathlib import Path

from mapping.files import InputError


def state_home(fleet: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser(), "patrold", fleet)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}); give another --out") from None
