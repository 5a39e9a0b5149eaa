"""`patrolctl alerts`: acknowledges alerts, and sends a test message."""

import json
import time
from argparse import Namespace

from mapping import InputError
from patrold.cli.core_client import with_store
from patrold.cli.terminal import printable
from patrold.operator.fleet.folder import Fleet
from patrold.operator.fleet.store_client import StoreClient
from patrold.operator.notifications.notifier import Notifier
from patrold.operator.notifications.wording import headline
from patrold.runtime.exits import FAILED, OK
from protocol.fleet.store_messages import LoggedAlert


def test(args: Namespace) -> int:
    roster = Fleet.open(args.fleet).roster
    if not (problems := Notifier(roster.core, roster.name).send_test(time.time())):
        raise InputError(f"{args.fleet / 'fleet.toml'}: alerts go nowhere; give core.notify or core.webhook")
    lines = [f"{name}: {problem or 'sent'}" for name, problem in problems.items()]
    print(json.dumps(problems) if args.json else "\n".join(lines))
    return FAILED if any(problems.values()) else OK


def acknowledge(args: Namespace) -> int:
    async def job(store: StoreClient) -> list[LoggedAlert]:
        active = [alert for alert in (await store.next_overview()).alerts if alert.cleared_at is None]
        if not (chosen := [alert for alert in active if alert.subject == args.subject]):
            subjects = ", ".join(sorted({alert.subject for alert in active})) or "nothing"
            raise InputError(printable(f"no alert is about {args.subject!r}; there are alerts about {subjects}"))
        for alert in chosen:
            await store.acknowledge(alert.kind, alert.subject, alert.raised_at, args.note)
        return chosen

    alerts = with_store(args, job)
    lines = [f"acknowledged: {headline(alert)}" for alert in alerts]
    print(json.dumps([alert.model_dump() for alert in alerts]) if args.json else "\n".join(lines))
    return OK
