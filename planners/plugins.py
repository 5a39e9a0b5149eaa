"""Plugin lookup: finds a class, such as a strategy, by the name that a user gives."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from mapping.files import InputError


def find_plugin(what: str, name: str, group: str, base: type, built_in: dict[str, Any]) -> Any:
    """Return the subclass of `base` that `name` stands for, or raise `InputError`.

    `name` is a key of `built_in`, an entry point of `group` in an installed package, or `module:Class`. `what` names
    the kind of plugin in error messages.
    """
    if name in built_in:
        return built_in[name]
    offered = {point.name: point for point in entry_points(group=group)}
    if name not in offered and ":" not in name:
        raise InputError(f"unknown {what} {name!r}; choose {', '.join([*built_in, *offered])}, or give module:Class")
    try:
        found = (offered.get(name) or EntryPoint(name, name, group)).load()
    except Exception as error:  # a third party's module may raise anything
        cure = "; install it, or put its folder on PYTHONPATH" * isinstance(error, ModuleNotFoundError)
        raise InputError(f"{what} {name!r} cannot be loaded: {error}{cure}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{what} {name!r} is not a subclass of {base.__name__}")
    return found
