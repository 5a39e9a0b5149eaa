"""Puts an alert into words for someone who is no roboticist: what, which robot, where, when, and what to do."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Literal, NamedTuple

from patrold.analysis.local_time import clock_time, spoken_duration
from protocol.fleet.store_messages import LoggedAlert


class Notice(NamedTuple):
    title: str
    """It holds no text of the user's but the names of the fleet and a robot, since some services read it as markup."""
    body: str
    severity: Literal["info", "success", "warning", "failure"]


class _Kind(NamedTuple):
    happened: str
    is_over: str
    advice: str
    is_urgent: bool = False


_KINDS = {
    "stuck": _Kind("{} is stuck", "{} is moving again", "Go to the robot, and clear what is in its way.", True),
    "lost": _Kind(
        "{} does not know where it is",
        "{} knows where it is again",
        "Check that nothing covers its sensors. If that does not help, have it realigned in the console.",
        True,
    ),
    "base": _Kind("{} cannot drive", "{} can drive again", "Go to the robot, and check its stop button.", True),
    "silent": _Kind(
        "{} does not answer",
        "{} answers again",
        "Look for the robot. It may be switched off, or out of radio range, where it does not hear a stop.",
        True,
    ),
    "battery": _Kind(
        "{} has a low battery", "{} has enough charge again", "Check that it is free to go to its dock.", True
    ),
    "deadline": _Kind(
        "A checkpoint is overdue", "The overdue checkpoint was visited", "Check that place yourself.", True
    ),
    "unreachable": _Kind(
        "A checkpoint cannot be reached",
        "The checkpoint can be reached again",
        "Open the way to it, or check that place yourself.",
    ),
    "blocked": _Kind("A way is blocked", "The way is open again", "The robots go round. Clear it when you can."),
    "door": _Kind("A door does not open", "The door opens again", "Check the door, and the places that lie behind it."),
    "open-door": _Kind("A door stands open", "The door is shut again", "Find out who opened it, and shut it.", True),
    "lift": _Kind(
        "A lift cannot be used",
        "The lift can be used again",
        "Have the lift checked. A level with no robot on it may not be patrolled meanwhile.",
    ),
    "in-lift": _Kind("{} is still in a lift", "{} has left the lift", "Call that lift, and let the robot out.", True),
    "dock": _Kind("A dock is out of use", "The dock is in use again", "Check that it is clear and has power."),
    "action": _Kind("A check at a checkpoint failed", "The check works again", "Check that place yourself."),
    "zone": _Kind("{} is inside a keep-out zone", "{} has left the zone", "Keep clear while it drives out."),
    "setup": _Kind("{} has a fault", "{} no longer has that fault", "It patrols on. Tell whoever maintains it."),
    "restart": _Kind(
        "{} has restarted, and does not patrol",
        "{} no longer waits after its restart",
        "Check that nobody is working on it, and press Resume.",
        True,
    ),
    "clock": _Kind(
        "{} has a wrong clock",
        "{} has the right time again",
        "It may patrol at the wrong hours, or not at all. Tell whoever maintains it.",
        True,
    ),
    "dispatch": _Kind(
        "{} did not get to where it was sent",
        "{} no longer reports its failed dispatch",
        "Check that place yourself.",
        True,
    ),
    "store": _Kind(
        "The patrol's record cannot be saved",
        "The patrol's record is saved again",
        "Tell whoever maintains the computer that keeps the record. The robots patrol on.",
    ),
}
_OTHER = _Kind("{} reports a problem", "{} no longer has that problem", "Look at the console.")
_MOST_LISTED = 20


def is_urgent(alert: LoggedAlert) -> bool:
    return _KINDS.get(alert.kind, _OTHER).is_urgent


def headline(alert: LoggedAlert) -> str:
    kind = _KINDS.get(alert.kind, _OTHER)
    return (kind.happened if alert.cleared_at is None else kind.is_over).format(alert.robot or "A robot")


def advice(alert: LoggedAlert) -> str:
    return _KINDS.get(alert.kind, _OTHER).advice if alert.cleared_at is None else "Nothing. This is over."


def notice_of(alert: LoggedAlert, fleet: str, zone: tzinfo | None, *, is_repeat: bool = False) -> Notice:
    when = clock_time(alert.raised_at, zone)
    if alert.cleared_at is not None:
        when += f", until {clock_time(alert.cleared_at, zone)} ({spoken_duration(alert.cleared_at - alert.raised_at)})"
    facts = {
        "What": "; ".join(filter(None, (alert.text, alert.cause))),
        "Robot": alert.robot,
        "Where": alert.place,
        "When": when,
        "What to do": advice(alert) + " Then acknowledge the alert, or it will be repeated." * is_repeat,
    }
    body = "\n".join(f"{name}: {' '.join(fact.split())}" for name, fact in facts.items() if fact)
    if alert.cleared_at is not None:
        return Notice(f"{fleet}: cleared: {headline(alert)}", body, "success")
    title = f"{fleet}: {'still not acknowledged: ' * is_repeat}{headline(alert)}"
    return Notice(title, body, "failure" if is_urgent(alert) else "warning")


def digest_of(notices: Sequence[Notice], fleet: str) -> Notice:
    """Return one notice in place of many, with the urgent ones first."""
    ordered = sorted(notices, key=lambda notice: notice.severity != "failure")
    lines = [f"{each.title.removeprefix(f'{fleet}: ')}. {each.body.replace(chr(10), '. ')}" for each in ordered]
    more = [f"And {len(lines) - _MOST_LISTED} more, which are in the console."] * (len(lines) > _MOST_LISTED)
    return Notice(f"{fleet}: {len(notices)} messages", "\n\n".join(lines[:_MOST_LISTED] + more), ordered[0].severity)
