"""What `patrolctl` prints when the robots have answered an order."""

from types import SimpleNamespace

import pytest

from patrold.cli.orders import tell

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("verb", "state", "reason", "alerts", "line"),
    [
        ("start", "patrolling", "", [], "r1: patrolling"),
        ("start", "patrolling", "giving way to r2", [], "r1: patrolling"),
        ("start", "patrolling", "no odometry arrives", ["base"], "r1: patrolling (no odometry arrives)"),
        ("resume", "waiting", "analysing the site", [], "r1: waiting (analysing the site)"),
        ("pause", "paused", "no odometry arrives", ["base"], "r1: paused"),
    ],
)
def test_a_reason_is_shown_when_a_robot_that_was_sent_to_work_cannot(capsys, verb, state, reason, alerts, line):
    answer = {"acknowledged": True, "state": state, "problem": None, "reason": reason, "alerts": alerts}
    commands = SimpleNamespace(outcome=lambda _: {"r1": answer})
    tell(commands, SimpleNamespace(order=SimpleNamespace(verb=verb)), as_json=False)
    assert capsys.readouterr().out == line + "\n"
