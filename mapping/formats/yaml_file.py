"""Reads a YAML file, and names the line of a mistake in it."""

from pathlib import Path
from typing import Any

import yaml

from mapping.files import InputError, read_text


def read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(read_text(path))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML ({getattr(error, 'problem', None) or 'unreadable'})") from None


def levels_document(path: Path) -> dict[str, Any] | None:
    """Return the content of a YAML file that has levels, as a building has. Return `None` for any other file."""
    if path.suffix.lower() not in (".yaml", ".yml") or "levels" not in read_text(path):
        return None
    document = read_yaml(path)
    return document if isinstance(document, dict) and "levels" in document and "image" not in document else None
