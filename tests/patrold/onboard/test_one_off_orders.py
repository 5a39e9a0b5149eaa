"""Orders that are carried out once."""

import asyncio
from contextlib import closing

from patrold.onboard.one_off_orders import OneOffOrders
from patrold.onboard.state_store import StateStore
from patrold.runtime.timing import ChangeNotifier
from planners import Pose
from protocol.fleet.file_transfer import Transfer
from protocol.fleet.order_book import OrderBook
from protocol.transports.memory import MemoryNetwork
from tests.support.orders import order


def test_an_order_that_is_refused_does_not_swallow_one_that_came_with_it(tmp_path):
    async def run(store):
        book, changes = OrderBook(), ChangeNotifier()
        orders = OneOffOrders("r1", book, store, Transfer(MemoryNetwork().join(), "f", "r1"), lambda: None)
        orders.trail.add(0.0, Pose(0, 0, 0, 0))
        book.add(order("locate", 1, "r1", pose=(0, 0, 0, 0)))
        book.add(save := order("save", 2, "r1", trajectory=True))
        running, refusals = asyncio.create_task(orders.run(changes)), set()
        async with asyncio.timeout(30):
            while save.id not in orders.saved:
                refusals.add(orders.refusal)
                await asyncio.sleep(0.1)
        running.cancel()
        return refusals

    with closing(StateStore(tmp_path)) as store:
        assert any("no perception" in refusal for refusal in asyncio.run(run(store)))
