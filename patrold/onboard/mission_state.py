"""Decides a robot's mission state (patrolling, paused, stopped and so on) from the operator's orders in force.

This module does no I/O. The reasons to stand still are checked first.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from protocol.fleet.order_book import OrderBook
from protocol.fleet.orders import SignedOrder


class State(StrEnum):
    RETIRED = "retired"
    HALTED = "emergency-stop"
    PAUSED = "paused"
    WITHDRAWN = "withdrawn"
    STOPPED = "stopped"
    RESTARTED = "restarted"
    WAITING = "waiting"
    NO_CONTACT = "no-contact"
    OFF_HOURS = "off-hours"
    GOING = "going"
    ARRIVED = "arrived"
    PATROLLING = "patrolling"


@dataclass(frozen=True)
class MissionState:
    state: State
    reason: str = ""
    """Why the robot must stand still; empty if it is to move."""
    errand: SignedOrder | None = None
    """The `goto` order that the robot is carrying out, if any."""


@dataclass(frozen=True)
class LocalFacts:
    """What the robot knows about itself that affects its mission state, besides the orders."""

    name: str
    certificate: str | None = None
    autostart: bool = False
    errand_done: str | None = None
    from_before_restart: Collection[str] = ()
    """The ids of orders from before a restart, which no longer let the robot move.

    This is empty if `mission.resume_after_restart` is set.
    """


def mission_state_of(book: OrderBook, robot: LocalFacts) -> MissionState:
    name = robot.name
    if robot.certificate in book.retired:
        return MissionState(State.RETIRED, "its credentials were retired")
    if book.switch(name, "halted"):
        return MissionState(State.HALTED, "emergency stop; `patrolctl estop --release` lifts it")
    errand = None if book.switch(name, "no_errand", default=True) else book.ruling(name, "no_errand")
    dispatch, errand = (errand, None) if errand and errand.order.dispatch else (None, errand)
    if errand is None and book.switch(name, "withdrawn"):
        return MissionState(State.WITHDRAWN, f"withdrawn; `patrolctl robot return {name}` brings it back")
    if errand is None and book.switch(name, "stopped", default=not robot.autostart):
        return MissionState(State.STOPPED, "no mission is running; `patrolctl mission start` starts one")
    pause = book.ruling(name, "paused") if book.switch(name, "paused") else None
    if pause and not (errand and errand.order.follows(pause.order)):
        return MissionState(State.PAUSED, "paused; `patrolctl mission resume` carries on")
    if errand and errand.id == robot.errand_done:
        return MissionState(State.ARRIVED, f"it is where it was sent; `patrolctl robot return {name}` brings it back")
    rulings = (book.ruling(name, switch) for switch in ("paused", "no_errand"))
    go_ahead = [ruling.id for ruling in rulings if ruling and not ruling.order.dispatch]
    if go_ahead and all(order in robot.from_before_restart for order in go_ahead):
        return MissionState(State.RESTARTED, "it has restarted; `patrolctl mission resume` lets it carry on")
    if dispatch and dispatch.id != robot.errand_done and dispatch.id not in robot.from_before_restart:
        errand = dispatch
    return MissionState(State.GOING, errand=errand) if errand else MissionState(State.PATROLLING)
