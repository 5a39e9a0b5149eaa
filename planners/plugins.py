"""Finding a class that a user names."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from mapping.files import InputError


def find_plugin(what: str, name: str, group: str, base: type, built_in: dict[str, Any]) -> Any:
    """A built-in class, one that an installed package offers as an entry point of `group`, or `module:Class`."""
    if name in built_in:
        return built_in[name]
    offered = {point.name: point for point in entry_points(group=group)}
    if name not in offered and ":" not in name:
        raise InputError(f"unknown {what} {name!r}; choose {', '.join([*built_in, *offered])}, or give module:Class")
    try:
        found = (offered.get(name) or EntryPoint(name, name, group)).load()
    except Exception as error:  # a third party's module may raise anything
        raise InputError(f"{what} {name!r} cannot be loaded: {error}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{what} {name!r} is not a subclass of {base.__name__}")
    return found
