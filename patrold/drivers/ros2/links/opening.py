"""Opens the kind of link that the options name."""

from collections.abc import Callable, Sequence

from patrold.drivers.ros2.links import Link, Subscription
from patrold.drivers.ros2.links.gateway_link import GatewayLink
from patrold.drivers.ros2.links.zenoh_link import ZenohLink
from patrold.drivers.ros2.options import Ros2Options


def open_link(
    options: Ros2Options,
    node_name: str,
    subscriptions: Sequence[Subscription] = (),
    on_goal_ended: Callable[[int, str | None], None] = lambda _number, _failure: None,
) -> Link:
    """`on_goal_ended` is called on the link's thread, with a goal's id and with why it failed, if it did."""
    if options.middleware == "gateway":
        return GatewayLink(options.connect[0], subscriptions, on_goal_ended)
    return ZenohLink(options, node_name, subscriptions)
