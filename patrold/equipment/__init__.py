"""Equipment adapters, which connect the daemon to a building's doors and lifts.

This module defines the interface. The package also holds the adapter for Open-RMF, and a conformance test.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ValidationError

from mapping.files import InputError
from mapping.settings import Section, explain
from patrold.drivers import Finding
from planners.building.equipment import DoorRequest, DoorState, LiftMode, LiftRequest, LiftState, Opening
from planners.plugins import find_plugin

__all__ = [
    "DoorRequest",
    "DoorState",
    "Equipment",
    "EquipmentSetup",
    "LiftMode",
    "LiftRequest",
    "LiftState",
    "Opening",
]
ENTRY_POINT_GROUP = "patrold.equipment"


@dataclass(frozen=True)
class EquipmentSetup:
    fleet: str
    name: str
    options: Any
    """The `[equipment]` table of the configuration, parsed into the adapter's `Options` model."""


class Equipment(ABC):
    """The interface that every adapter implements.

    It is created and called on the event loop, so nothing but `close` may wait. A request that is lost does no harm,
    since the daemon repeats it every second for as long as it stands.
    """

    Options: ClassVar[type[BaseModel]] = Section
    """A pydantic model of the adapter's keys in `[equipment]`."""

    @abstractmethod
    def __init__(self, setup: EquipmentSetup) -> None: ...

    @abstractmethod
    def doors(self) -> Mapping[str, DoorState]:
        """Return each door's latest report by its name, however old. The mapping must not change afterwards."""

    @abstractmethod
    def lifts(self) -> Mapping[str, LiftState]:
        """Likewise for the lifts. Each door and lift should report at least once a second."""

    @abstractmethod
    def request_door(self, request: DoorRequest) -> None:
        """Have a door open and stay open, or let it close."""

    @abstractmethod
    def request_lift(self, request: LiftRequest) -> None:
        """A lift must give its session to one requester at a time, and obey only that one until it ends the session."""

    def diagnose(self) -> list[Finding]:
        """Check the link to the equipment, for `patrolctl equipment check`."""
        return []

    async def close(self) -> None:  # noqa: B027
        """Disconnect within a second."""


def find_equipment(kind: str) -> type[Equipment]:
    found: type[Equipment] = find_plugin("equipment adapter", kind, ENTRY_POINT_GROUP, Equipment, {})
    return found


def equipment_options(kind: str, values: dict[str, Any]) -> BaseModel:
    try:
        return find_equipment(kind).Options.model_validate(values)
    except ValidationError as error:
        raise InputError(f"equipment: {explain(error)}") from None
