"""The built-in patrol strategies, and the lookup of a strategy by name."""

from planners.plugins import find_plugin
from planners.settings import PatrolSettings
from planners.strategies.base import Strategy
from planners.strategies.guard import GuardPatrol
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
    found: type[Strategy] = find_plugin("strategy", name, ENTRY_POINT_GROUP, Strategy, BUILT_IN)
    return found


def strategy_of(patrol: PatrolSettings) -> type[Strategy]:
    """Return the strategy that the settings ask for. Only `planned` has styles."""
    found = find_strategy(patrol.strategy)
    return GuardPatrol if found is PlannedPatrol and patrol.style == "guard" else found
