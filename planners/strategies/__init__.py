"""Strategies, and how a name leads to one."""

from importlib.metadata import EntryPoint, entry_points

from mapping import InputError
from planners.strategies.base import Strategy
from planners.strategies.planned import EvenTour, PlannedPatrol
from planners.strategies.reactive import CC, CwMC, NoCC
from planners.strategies.sebs import Sebs

ENTRY_POINT_GROUP = "patrold.strategies"
BUILT_IN: dict[str, type[Strategy]] = {
    "planned": PlannedPatrol,
    "tour": EvenTour,
    "sebs": Sebs,
    "cc": CC,
    "cwmc": CwMC,
    "no-cc": NoCC,
}


def find_strategy(name: str) -> type[Strategy]:
    """A built-in strategy, one that an installed package offers as an entry point, or `module:Class`."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    offered = {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in offered and ":" not in name:
        raise InputError(f"unknown strategy {name!r}; choose {', '.join([*BUILT_IN, *offered])}, or give module:Class")
    try:
        found = (offered.get(name) or EntryPoint(name, name, ENTRY_POINT_GROUP)).load()
    except Exception as error:  # a third party's module may raise anything
        raise InputError(f"strategy {name!r} cannot be loaded: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"strategy {name!r} is not a subclass of planners.Strategy")
    return found
