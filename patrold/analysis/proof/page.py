"""The proof of patrol as one page that prints well, and as a summary for programs."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import groupby, islice
from string import Template
from typing import Any

from patrold.analysis.local_time import clock_time, local, spoken_duration
from patrold.analysis.proof.checkpoints import Causes, Checkpoint
from patrold.analysis.proof.photos import gallery
from patrold.analysis.proof.record import UNKNOWN, PatrolRecord
from protocol.fleet.store_messages import LoggedAlert

_MOST_ROWS = 300
_MOST_TIMES, _MOST_TIMES_IN_ALL = 1500, 30_000
"""Past this many visits to one place or to all, the page leaves their times to `visits.csv`."""
_ELSEWHERE = "Choose a shorter span to see them."


def verdict(record: PatrolRecord, checkpoints: Sequence[Checkpoint]) -> str:
    due = [each for each in checkpoints if each.every_minutes or each.misses]
    late, unvisited = sum(bool(each.misses) for each in due), sum(not len(each.visits) for each in checkpoints)
    sentences = [f"The robots made {len(record.visits.arrived):,} visits to {len(checkpoints) - unvisited} places."]
    sentences += [f"{unvisited} of {len(checkpoints)} places had no visit."] * bool(unvisited)
    if not checkpoints and record.off_hours:
        sentences = ["No patrol was scheduled in this time."]
    if due:
        sentences += [f"{late} of {len(due)} places with a deadline missed it." if late else "Every deadline was kept."]
    return " ".join(sentences + ["The record is incomplete."] * bool(shortcomings(record)))


def shortcomings(record: PatrolRecord) -> list[str]:
    """Return a sentence for each way in which the record itself is incomplete or in doubt."""
    zone, estimated = record.zone, int((~record.visits.is_exact).sum())
    sentences = record.doubts + [
        f"{robot} has no record from {clock_time(start, zone)} to {clock_time(end, zone)}: {why}."
        for robot, start, end, condition, why in record.spells
        if condition == UNKNOWN
    ]
    return sentences + [
        f"The times of {estimated:,} visits are estimates, marked with ~. Their robot was restarted before anything "
        "had compared its clock with a trusted one."
    ] * bool(estimated)


def summary(record: PatrolRecord, checkpoints: Sequence[Checkpoint]) -> dict[str, Any]:
    causes = Causes(record)
    return {
        "format": 1,
        "from": record.start,
        "to": record.end,
        "visits": len(record.visits.arrived),
        "photos": len(record.photos),
        "off_hours": record.off_hours,
        "incomplete": shortcomings(record),
        "checkpoints": {
            each.name: {
                "visits": len(each.visits),
                "longest_gap": round(each.longest_gap, 1),
                "every_minutes": each.every_minutes,
                "missed": len(each.misses),
                "misses": [miss._asdict() | {"cause": causes.of(each.name, miss)} for miss in each.misses[:_MOST_ROWS]],
            }
            for each in checkpoints
        },
    }


def render(record: PatrolRecord, checkpoints: Sequence[Checkpoint]) -> str:
    def when(at: float) -> str:
        return f"{local(at, record.zone):%a %d %b %H:%M:%S}"

    causes, lacking = Causes(record), shortcomings(record)
    misses = sorted((miss, each.name) for each in checkpoints for miss in each.misses)
    failures = [result for result in record.actions if not result.ok]
    sections = [
        _section("Where this record is incomplete", ("What is lacking",), len(lacking), ([text] for text in lacking)),
        _places(checkpoints),
        _section(
            "Outside the patrol's hours",
            ("No patrol was due from", "Until"),
            len(record.off_hours),
            ((when(start), when(end)) for start, end in record.off_hours),
        ),
        _section(
            "Missed deadlines",
            ("Place", "Not visited from", "Until", "Why"),
            len(misses),
            ((name, when(miss.start), when(miss.end), causes.of(name, miss)) for miss, name in misses),
        ),
        _section(
            "Checks that failed",
            ("Place", "When", "Robot", "What went wrong"),
            len(failures),
            ((each.node, when(each.at), each.robot, f"{each.action.strip('()')}: {each.result}") for each in failures),
        ),
        _section(
            "Alerts",
            ("When", "What", "Lasted", "Acknowledged"),
            len(record.alerts),
            ((when(alert.raised_at), *_about(alert)) for alert in record.alerts),
        ),
        _section(
            "Orders",
            ("When", "By", "Order", "Taken up by"),
            len(record.orders),
            (
                (when(each.at), each.order.by or "not recorded", each.in_words, ", ".join(each.acknowledged) or "none")
                for each in record.orders
            ),
        ),
        gallery(record),
        "<h2>Visits</h2>",
        *(f"<h3>{escape(each.name)}</h3>{_times(record, each)}" for each in checkpoints),
    ]
    is_bad = any(each.misses or not len(each.visits) for each in checkpoints) or not (checkpoints or record.off_hours)
    ends = (f"{local(at, record.zone):%A %d %B %Y, %H:%M %Z}" for at in (record.start, record.end))
    return Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        fleet=escape(record.fleet),
        span="From {} to {}".format(*ends),
        grade="bad" if is_bad else "unsure" if lacking else "",
        verdict=escape(verdict(record, checkpoints)),
        sections="\n".join(sections),
        signatures=escape(record.signatures),
    )


def _places(checkpoints: Sequence[Checkpoint]) -> str:
    rows = []
    for each in sorted(checkpoints, key=lambda each: (not each.misses, not each.every_minutes)):
        due = f"every {each.every_minutes:g} min" if each.every_minutes else ""
        kept = f"missed {len(each.misses)}\N{MULTIPLICATION SIGN}" if each.misses else "kept" * bool(due)
        cells = each.name, f"{len(each.visits):,}", spoken_duration(each.longest_gap), due, kept
        rows.append(_row(cells, is_bad=bool(each.misses) or not len(each.visits)))
    return _table("Places", ("Place", "Visits", "Longest gap", "Due", "Deadline"), rows)


def _about(alert: LoggedAlert) -> tuple[str, str, str]:
    what = alert.text if alert.subject in alert.text else f"{alert.subject}: {alert.text}"
    lasted = "not seen to end" if alert.cleared_at is None else spoken_duration(alert.cleared_at - alert.raised_at)
    return (
        "; ".join(filter(None, (what, alert.cause))),
        lasted,
        ": ".join(filter(None, (alert.acknowledged_by, alert.note))),
    )


def _times(record: PatrolRecord, checkpoint: Checkpoint) -> str:
    visits, rows = record.visits, checkpoint.visits
    if not len(rows):
        return "<p>None.</p>"
    if len(rows) > _MOST_TIMES or (len(visits.arrived) > _MOST_TIMES_IN_ALL and not checkpoint.every_minutes):
        return f'<p class="faint">{len(rows):,} visits, which are listed in visits.csv.</p>'
    stays = zip(*(column[rows].tolist() for column in (visits.arrived, visits.left, visits.is_exact)), strict=True)
    lines, dated = [], [(local(arrived, record.zone), left - arrived, is_exact) for arrived, left, is_exact in stays]
    for day, some in groupby(dated, key=lambda stay: f"{stay[0]:%a %d %b, %Z}"):
        times = (
            f"{'~' * (not is_exact)}{at:%H:%M:%S}" + f"&nbsp;({stayed / 60:.0f}&nbsp;min)" * (stayed >= 60)
            for at, stayed, is_exact in some
        )
        lines.append(f'<p class="times"><b>{day}</b> {" ".join(times)}</p>')
    return "".join(lines)


def _section(title: str, heading: Sequence[str], count: int, rows: Iterable[Sequence[str]]) -> str:
    more = f'<p class="faint">There are {count - _MOST_ROWS:,} more. {_ELSEWHERE}</p>' * (count > _MOST_ROWS)
    return _table(title, heading, map(_row, islice(rows, _MOST_ROWS))) + more if count else ""


def _table(title: str, heading: Sequence[str], rows: Iterable[str]) -> str:
    head = f"<thead><tr>{''.join(f'<th>{name}</th>' for name in heading)}</tr></thead>" * (len(heading) > 1)
    return f"<h2>{title}</h2><table>{head}{''.join(rows)}</table>"


def _row(cells: Sequence[str], *, is_bad: bool = False) -> str:
    return ('<tr class="bad">' if is_bad else "<tr>") + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"
