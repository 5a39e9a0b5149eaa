"""One robot's simulated week on a schedule, through a change of daylight time. `scripts/soak week` runs it."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from patrold.operator.fleet.enrolment import create_fleet
from tests.support.missions import WEST_DOCK, mission, ring_with
from tests.support.recording import START, recorded, report, seconds_of

BERLIN, WEEK = ZoneInfo("Europe/Berlin"), 7 * 86400
SUNDAY_NODES = ["sw", "se"]
SCHEDULE = {
    "time_zone": "Europe/Berlin",
    "hours": [
        {"days": "mon-fri", "start": "22:00", "end": "02:00"},
        {"days": "sat", "start": "22:00", "end": "06:00"},
        {"days": "sun", "start": "12:00", "end": "13:00", "nodes": SUNDAY_NODES},
    ],
    "exceptions": [{"date": "2026-04-01"}, {"date": "2026-04-03", "hours": [{"start": "18:00", "end": "19:00"}]}],
}
SHIFTS = [("03-29T01:58", 3 + 2 / 60), ("03-29T12:00", 1), ("03-30T22:00", 4), ("03-31T22:00", 4), ("04-02T22:00", 4)]
SHIFTS += [("04-03T18:00", 1), ("04-04T22:00", 4 + 58 / 60)]
"""Each one's start and its hours, worked out from the calendar. The first night is an hour shorter than it reads."""


def test_a_week_follows_its_schedule_and_its_report_agrees_with_the_trace(tmp_path, capsys):
    create_fleet(tmp_path, "sim")
    keys = ring_with(tmp_path, {"sw": {"every_minutes": 5}}, docks=[WEST_DOCK], schedule=SCHEDULE)
    restarts = [{"at": at, "kill": "r1", "until": at + 30} for at in (86400, 165_000, 250_000)]
    start = datetime.fromtimestamp(START, BERLIN)
    run = mission("ring", keys, robots=1, duration=WEEK + 900, start_time=start, events=restarts)
    tracks = recorded(tmp_path, run, WEEK, reboots=False)
    summary, rows = report(tmp_path, capsys, 2, WEEK)
    figures = run.environment.figures()
    assert (figures["collisions"], figures["stranded"]) == (0, 0)
    assert summary["incomplete"] == []

    starts = np.array(
        [datetime.fromisoformat(f"2026-{at}").replace(tzinfo=BERLIN).timestamp() - START for at, _ in SHIFTS]
    )
    ends = starts + [timedelta(hours=hours).total_seconds() for _, hours in SHIFTS]
    assert abs(np.subtract(summary["off_hours"], START) - np.column_stack([ends[:-1], starts[1:]])).max() < 3
    is_due = np.zeros(len(tracks), bool)
    for first, last in zip(starts, ends, strict=True):
        is_due[round(10 * first) : round(10 * last)] = True
    moving = (abs(np.diff(tracks, axis=0)).max(axis=(1, 2)) > 0).astype(float)

    told = {}
    for row in rows:
        told.setdefault((row["node"], row["robot"]), []).append(seconds_of(row))
    stays = missed = 0
    for (node, robot), times in told.items():
        distance = np.linalg.norm(tracks[:, run.names.index(robot)] - run.site.graph.nodes[node].position, axis=1)
        steps = np.rint(10 * np.array(times)).astype(int)
        assert all(distance[max(0, step - 5) : step + 15].min() < 0.51 for step in steps), "a visit that was not made"
        assert all(is_due[max(0, step - 20) : step + 20].any() for step in steps), "a visit outside the hours"
        arrivals = np.flatnonzero((np.diff((distance < 0.47).astype(int)) == 1) & is_due[1:])
        if node not in SUNDAY_NODES:
            arrivals = arrivals[(arrivals < 10 * starts[1]) | (arrivals > 10 * ends[1])]
        after = np.searchsorted(steps, arrivals - 50).clip(max=len(steps) - 1)
        stays, missed = stays + len(arrivals), missed + int((abs(steps[after] - arrivals) > 50).sum())
    with capsys.disabled():
        print(
            f"\n{len(rows):,} visits reported. {missed} of {stays:,} true arrivals in the hours are not among them. "
            f"It drove for {moving[is_due[1:]].mean():.1%} of the hours, and {moving[~is_due[1:]].mean():.2%} "
            f"of the rest. Deadlines missed: {summary['checkpoints']['sw']['missed']}. {figures['robots']}"
        )
    assert moving[~is_due[1:]].mean() < 0.01 and moving[is_due[1:]].mean() > 0.5
    assert missed < 0.002 * stays, "only a robot on its way to a dock, or killed, leaves a due visit unrecorded"
