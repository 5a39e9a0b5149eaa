"""Write the tables of docs/configuration.md and docs/protocol.md from the models, below their marker lines."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mapping.building import Door, Level, Lift, Stop
from mapping.slam.build import BuildSettings
from patrold.drivers.ros2.options import Ros2Options
from patrold.drivers.sim import SimOptions
from patrold.equipment.rmf import RmfOptions
from patrold.onboard.config import DaemonConfig, SecuritySettings
from patrold.operator.fleet.core_settings import CoreSettings
from patrold.sim.scenario.field_settings import FieldSettings
from patrold.sim.scenario.settings import Event, NetworkFault, Scenario, SimSettings, TeamMember
from patrold.site.settings import SiteFiles
from planners.graph.edits import Edit
from planners.graph.files import NativeNode
from planners.graph.rules import Dock, EdgeKeys, Layer
from planners.graph.schedule import DateException, Schedule, WeeklyHours
from planners.graph.zones import Zone
from protocol import messages
from protocol.fleet.alerts import AlertEvent
from protocol.fleet.bids import Bid, BidRequest
from protocol.fleet.journal import Entry, JournalPage, JournalRequest, OrderSummary
from protocol.fleet.orders import Dispatch, FileRef, Order
from protocol.fleet.status import Status
from protocol.fleet.store_messages import Acknowledgement, Item, LoggedAlert, Overview, Photo, Reply, Request

DOCS = Path(__file__).parent.parent / "docs"
MARKER = "<!-- The rest is written by scripts/reference.py. -->\n"
_GRAPH_PARTS: dict[str, type[BaseModel]] = {
    "nodes": NativeNode,
    "edges": EdgeKeys,
    "docks": Dock,
    "zones": Zone,
    "layers": Layer,
    "levels": Level,
    "doors": Door,
    "lifts": Lift,
    "stops": Stop,
}
_WIRE_MODELS = (
    *(messages.Way, messages.Booking, messages.Ability, Order, Dispatch, FileRef, Status, AlertEvent, BidRequest, Bid),
    *(Request, Reply, Item, Acknowledgement, Overview, LoggedAlert, Photo),
    *(Entry, OrderSummary, JournalRequest, JournalPage),
)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, (), {}) else f"`{json.dumps(field.default, default=str)}`"


def table(title: str, model: type[BaseModel], skip: Iterable[str] = ()) -> str:
    rows = [
        f"| `{name}` | {default_of(field)} | {field.description or ''} |"
        for name, field in model.model_fields.items()
        if name not in skip and not isinstance(field.default, BaseModel)
    ]
    summary = " ".join((model.__doc__ or "").split())
    return "\n".join(
        [f"\n### {title}\n", *[f"{summary}\n"] * bool(summary), "| Key | Default | Meaning |\n|---|---|---|", *rows, ""]
    )


def sections(model: type[BaseModel], skip: Iterable[str] = ()) -> str:
    nested = {name: type(f.default) for name, f in model.model_fields.items() if isinstance(f.default, BaseModel)}
    return "".join(table(f"`[{name}]`", section) for name, section in nested.items() if name not in skip)


def configuration() -> str:
    return "".join(
        [
            "\n## For daemons and scenarios\n",
            table("`[site]`", SiteFiles),
            sections(Scenario, skip=["sim"]),
            "\n## For daemons\n",
            table("At the top", DaemonConfig, skip=["site", "security"]),
            table("`[security]`", SecuritySettings),
            sections(DaemonConfig, skip=Scenario.model_fields),
            table('`[driver]` with `kind = "ros2"`', Ros2Options),
            table('`[driver]` with `kind = "sim"`', SimOptions),
            table('`[equipment]` with `kind = "rmf"`', RmfOptions),
            "\n## For `map build --set`\n",
            table("At the top", BuildSettings),
            sections(BuildSettings),
            "\n## For scenarios\n",
            table("`[sim]`", SimSettings),
            table("`[sim.field]`", FieldSettings),
            table("`[sim.team.NAME]`", TeamMember),
            table("`[[sim.events]]`", Event),
            table("An event's `network`", NetworkFault),
            table("An event's `edit`", Edit),
            "\n## For graph files\n",
            *(table(f"`{key}`", model) for key, model in _GRAPH_PARTS.items()),
            "\n## For schedules\n",
            table("At the top", Schedule),
            table("`[[hours]]`", WeeklyHours),
            table("`[[exceptions]]`", DateException),
            "\n## For `fleet.toml`\n",
            table("`[core]`", CoreSettings),
        ]
    )


def protocol() -> str:
    kinds = messages.Message.__args__
    return "".join(
        [
            "\n## Fields\n",
            table("Envelope", messages.Envelope),
            *(table(f"`{kind.model_fields['kind'].default}`", kind, skip=["kind"]) for kind in kinds),
            *(table(model.__name__, model) for model in _WIRE_MODELS),
        ]
    )


def main() -> int:
    """With --check, change nothing and say whether the pages are current."""
    stale = 0
    for name, tables in (("configuration.md", configuration()), ("protocol.md", protocol())):
        text = (DOCS / name).read_text(encoding="utf-8")
        wanted = text.partition(MARKER)[0] + MARKER + tables
        if "--check" not in sys.argv:
            (DOCS / name).write_text(wanted, encoding="utf-8")
        elif text != wanted:
            print(f"docs/{name} is out of date; run scripts/reference.py", file=sys.stderr)
            stale = 1
    return stale


if __name__ == "__main__":
    sys.exit(main())
