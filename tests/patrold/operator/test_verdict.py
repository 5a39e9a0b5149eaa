"""The console's answer to "is all well?"."""

import pytest

from patrold.onboard.mission_state import State
from patrold.operator.console.verdict import verdict
from patrold.operator.core.alert_log import AlertLog
from protocol.fleet.store_messages import PlacedAlert

pytestmark = pytest.mark.quick


def rows(*states, alerts=()):
    return {
        f"r{k}": {"state": state, "activity": None, "reason": "", "alerts": alerts} for k, state in enumerate(states)
    }


@pytest.mark.parametrize("state", [*State, "silent"])
def test_all_is_well_only_if_the_patrol_runs_as_meant_and_is_recorded(state):
    assert (verdict(rows(state), []).grade == "good") == (state in ("patrolling", "off-hours"))
    assert verdict(rows(state), None).grade != "good"
    assert verdict(rows(state, alerts=["no progress"]), []).grade == "bad", "the core need not know of the robot"
    may_drive = state in ("patrolling", "going", "off-hours", "silent")
    assert ("may still drive" in verdict(rows("emergency-stop", state), []).headline) == may_drive


@pytest.mark.parametrize(
    ("activity", "doing"), [("checkpoint", "on patrol"), ("in a lift", "on patrol"), ("charging", "charging")]
)
def test_only_a_robot_that_charges_has_left_the_patrol(activity, doing):
    said = verdict({"r0": rows("patrolling")["r0"] | {"activity": activity}}, [])
    assert (said.detail, said.grade == "good") == (f"r0 is {doing}.", doing == "on patrol")


def test_a_flood_of_overdue_places_does_not_hide_the_robot_that_causes_it():
    log, stuck = AlertLog([], lambda _: None), PlacedAlert(kind="stuck", subject="r1", text="no progress", robot="r1")
    overdue = [PlacedAlert(kind="deadline", subject=f"n{k}", text="overdue", robot="r1") for k in range(30)]
    log.update(0.0, None, [stuck, *overdue])
    assert log.latest[0].kind == "stuck" and verdict(rows("patrolling"), log.latest).headline.startswith("Many")
