"""Alerts about a robot that is away, or that is back and does not patrol."""

from tests.support.missions import BRISK, mission


def test_a_retired_robot_is_not_missed_but_its_replacement_is_and_so_is_one_that_waits_after_a_restart():
    def each_second(now):
        if round(now) == 6:
            run.operator.give("retire", certificates=["r2-0a1b2c3d"])
        seen[round(now)] = {topic for daemon in run.daemons.values() for topic in daemon.supervisor.alerts.active}

    events = [{"at": 0, "order": "start"}, {"at": 5, "kill": "r2", "until": 30}, {"at": 60, "kill": "r2"}]
    run, seen = mission("ring", BRISK, robots=2, duration=85, events=events, resume_after_restart=False), {}
    run.run(each_second=each_second)
    assert [("silent", "r2") in seen[now] for now in (29, 59, 84)] == [False, False, True]
    assert ("restart", "r2") in seen[59]
