"""What is wrong with a robot's base reaches the operator as an alert, with its cure."""

import asyncio

import structlog

from patrold.drivers import Finding
from patrold.onboard.alerts import Alerts
from patrold.onboard.mission_state import State
from planners.settings import BatterySettings
from protocol.fleet.gossip import Gossip
from protocol.fleet.order_book import OrderBook
from protocol.transports.memory import MemoryNetwork

NO_BATTERY = Finding("battery", False, "nothing publishes /battery_state", "correct driver.battery_topic", stops=False)
NO_TF = Finding("odometry", False, "nothing publishes /tf", "start the base's driver")
NO_LASER = Finding("sensor scan", False, "nothing publishes /scan", "correct driver.scan_topic")


def alerts_after(*spells):
    """Each spell is a number of seconds, and the faults meanwhile."""

    async def run():
        alerts = Alerts(
            "r1",
            BatterySettings(),
            Gossip(MemoryNetwork().join(), "f", "r1", OrderBook(), None),
            structlog.get_logger(),
        )
        for now, faults in enumerate(faults for seconds, faults in spells for _ in range(seconds)):
            alerts.check(now, State.STOPPED, None, None, faults)
        return {alert.kind: (alert.text, alert.cause) for alert in alerts.active.values()}

    return asyncio.run(run())


def test_a_fault_that_lasts_is_an_alert_even_with_no_mission():
    assert alerts_after((60, [NO_TF, NO_LASER, NO_BATTERY])) == {
        "base": (NO_TF.detail, NO_TF.cure),
        "setup": (NO_BATTERY.detail, NO_BATTERY.cure),
    }


def test_a_base_that_is_only_starting_raises_none():
    assert not alerts_after((8, [NO_TF, NO_BATTERY]))


def test_the_alert_follows_the_chain_as_it_is_mended_and_then_clears():
    assert alerts_after((20, [NO_TF]), (1, [NO_LASER])) == {"base": (NO_LASER.detail, NO_LASER.cure)}
    assert not alerts_after((60, [NO_TF, NO_BATTERY]), (1, []))
