"""Reads TOML files into validated settings, and applies `--set` overrides from the command line."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import tomli_w
from pydantic import AfterValidator, ValidationError, ValidationInfo

from mapping.files import InputError, read_text
from mapping.settings import Section, explain

S = TypeVar("S", bound=Section)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), os.path.expanduser(path))  # noqa: PTH111  Path.expanduser raises on an unknown user


FilePath: TypeAlias = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path in a settings file. A relative path is resolved against the folder of that file."""


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = int(place[1]) if (place := re.search(r"at line (\d+)", str(error))) else 0
        has_backslash = line and re.search(r'"[^"]*\\', text.split("\n")[line - 1])
        cure = "; between double quotes a backslash starts an escape, so write the path with / or in single quotes"
        raise InputError(f"{path}: not valid TOML: {error}{cure * bool(has_backslash)}") from None


def with_table(path: Path, text: str, name: str, table: dict[str, Any]) -> str:
    """Return the text of a TOML file with one table replaced or added. Comments outside that table are kept."""
    old = re.search(
        rf"^[ \t]*\[[ \t]*{name}[ \t]*\].*?(?=(\s*^[ \t]*#[^\n]*)*\s*(^[ \t]*\[[\w. \t]+\]|\Z))", text, re.M | re.S
    )
    new = tomli_w.dumps({name: table}).rstrip()
    changed = text[: old.start()] + new + text[old.end() :] if old else f"{text.rstrip()}\n\n{new}\n".lstrip()
    with contextlib.suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(changed) == tomllib.loads(text) | {name: table}:
            return changed
    raise InputError(f"{path}: its {name} keys are not in one plain table; write them under [{name}], or remove them")


def parse_override(text: str) -> tuple[str, Any]:
    """Split `section.key=value`. The value is read as TOML, or else taken as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {text}: write it as KEY=VALUE, for example robot.max_speed=0.5")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, value


def load(model: type[S], values: dict[str, Any], overrides: Iterable[tuple[str, Any]], file: Path | None = None) -> S:
    """Apply the overrides to `values`, and validate the result as `model`.

    `file` is the file that the values came from, if any. It is named in errors, and relative paths start at its folder.
    """
    overridden = []
    for key, value in overrides:
        *sections, last = key.split(".")
        table = values
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {section} is a single value, and has no keys")
        table[last] = value
        overridden.append(key)
    try:
        return model.model_validate(values, context={"folder": file.parent if file else ""})
    except ValidationError as error:
        problem = explain(error)
        on_command_line = any(_is_about(problem, key) for key in overridden)
        raise InputError(problem if file is None or on_command_line else f"{file}: {problem}") from None


def _is_about(problem: str, key: str) -> bool:
    """Return whether a problem is with this key's value, or with any part of its name."""
    parts = key.split(".")
    unknown = (f"{'.'.join(parts[:k])}: unknown key {part!r}".removeprefix(": ") for k, part in enumerate(parts))
    return problem.startswith((f"{key}:", *unknown))
