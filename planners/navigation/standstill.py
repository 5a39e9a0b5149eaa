"""Builds the plan and the path message of a robot that stays where it is."""

from planners.motion.reading import Reading
from planners.navigation.plan import HoldOrder, Outcome, Plan, bearing, on_the_wire
from planners.navigation.traffic.rules import IDLE_TICKET
from planners.settings import RobotSettings
from protocol.messages import Path, Way


def standing(now: float, reading: Reading, name: str, robot: RobotSettings, hold_order: HoldOrder | None) -> Plan:
    """Return a plan to stand still.

    Its message makes teammates wait for a robot at a checkpoint, but plan around one that is held or docked.
    """
    is_brief = hold_order is not None and hold_order.dock is None
    way = Way(ticket=IDLE_TICKET, root=name, depth=0, lease=0, clear=0, waited=0, keep=robot.safety_distance)
    message = Path(
        points=on_the_wire([reading.pose.position]),
        yaw=bearing(reading.pose),
        cost=0,
        radius=robot.radius,
        way=way if is_brief else None,
        held=not is_brief or None,
    )
    if hold_order is None:
        return Plan(now, None, Outcome.IDLE, message)
    return Plan(now, None, Outcome.IDLE, message, reason=hold_order.reason, heading=hold_order.heading)
