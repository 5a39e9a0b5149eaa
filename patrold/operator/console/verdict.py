"""Answers "is all well?" in plain words, for the top of the console's page."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from patrold.operator.core.alert_log import SHOWN
from patrold.operator.notifications.wording import advice, headline, is_urgent
from protocol.fleet.status import is_charging
from protocol.fleet.store_messages import LoggedAlert

_DOING = {
    "patrolling": "on patrol",
    "charging": "charging",
    "going": "on the way to a place",
    "arrived": "waiting at a place",
    "off-hours": "resting",
    "withdrawn": "taken off the patrol",
    "stopped": "stopped",
    "paused": "paused",
    "waiting": "getting ready",
    "restarted": "waiting for Resume after a restart",
    "no-contact": "stopped for lack of contact",
    "emergency-stop": "under the emergency stop",
    "silent": "not answering",
}
_FINE = "patrolling", "charging", "going", "off-hours", "withdrawn", "retired"
_MOST_NAMED = 3


class Verdict(NamedTuple):
    grade: Literal["good", "warn", "bad"]
    headline: str
    detail: str


def verdict(
    robots: Mapping[str, Mapping[str, Any]], alerts: Sequence[LoggedAlert] | None, refusal: str = ""
) -> Verdict:
    """`robots` are status rows, and `alerts` are the core's, or `None` if no core is heard."""
    if refusal:
        return Verdict("bad", "This console can no longer give orders.", f"{refusal[0].upper()}{refusal[1:]}.")
    by_state = defaultdict[str, list[str]](list)
    for name, row in robots.items():
        charges = row["state"] == "patrolling" and is_charging(row["activity"])
        by_state["charging" if charges else row["state"]].append(name)
    sentences = [f"{_subject(names)} {_DOING.get(state, state)}." for state, names in by_state.items()]
    rests = next((row["reason"] for row in robots.values() if row["state"] == "off-hours"), "")
    sentences += [f"{rests[0].upper()}{rests[1:]}."] if rests else []
    sentences += ["Nothing is being recorded here, and no messages are sent."] * (alerts is None)
    active = [alert for alert in alerts or () if alert.cleared_at is None]
    # The robots' own word counts too, since a core may not know of them all.
    problems = max(len(active), sum(len(row["alerts"] or ()) for row in robots.values() if row["state"] != "silent"))
    is_bad = any(map(is_urgent, active)) or problems > len(active)
    grade, words = _headline(set(by_state), problems, is_bad=is_bad, has_core=alerts is not None)
    return Verdict(grade, words, " ".join(sentences))


def worded(alert: LoggedAlert) -> dict[str, Any]:
    return alert.model_dump() | {"headline": headline(alert), "advice": advice(alert)}


def _headline(
    states: set[str], problems: int, *, is_bad: bool, has_core: bool
) -> tuple[Literal["good", "warn", "bad"], str]:
    if states <= {"silent"}:
        return "bad", "No robot answers."
    if "emergency-stop" in states:
        is_partial = not states.isdisjoint(("patrolling", "charging", "going", "off-hours", "silent"))
        return (
            "bad",
            "The emergency stop is on, but a robot may still drive." if is_partial else "The emergency stop is on.",
        )
    if problems:
        return (
            "bad" if is_bad else "warn",
            "1 thing needs attention."
            if problems == 1
            else f"{'Many' if problems >= SHOWN else problems} things need attention.",
        )
    if states.isdisjoint(("patrolling", "off-hours")):
        return "warn", "Nobody is on patrol."
    if not states.issubset(_FINE):
        return "warn", "Not every robot is on patrol."
    return ("good", "All is well.") if has_core else ("warn", "The robots are well, but the record is not.")


def _subject(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{len(names)} robots are"
    return f"{names[0]} is" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} are"
