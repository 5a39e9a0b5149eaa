"""An rclpy node with forty doors and a lift that obey at once. It runs in the Python of ROS, without patrold."""

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rmf_door_msgs.msg import DoorMode, DoorRequest, DoorState
from rmf_lift_msgs.msg import LiftRequest, LiftState

rclpy.init()
node = rclpy.create_node("adapters")
doors = {f"door{k}": 0 for k in range(40)}
lift = LiftState(lift_name="main", available_floors=["L1", "L2"], current_floor="L1", current_mode=2)
door_states, lift_states = (
    node.create_publisher(DoorState, "door_states", 100),
    node.create_publisher(LiftState, "lift_states", 10),
)


def on_door(request):
    doors[request.door_name] = request.requested_mode.value


def on_lift(request):
    if lift.session_id in ("", request.session_id) and request.destination_floor in lift.available_floors:
        lift.session_id = request.session_id if request.request_type else ""
        lift.current_floor, lift.door_state = request.destination_floor, request.door_state


def report():
    lift_states.publish(lift)
    for name, mode in doors.items():
        door_states.publish(DoorState(door_name=name, current_mode=DoorMode(value=mode)))


node.create_subscription(DoorRequest, "door_requests", on_door, 10)
node.create_subscription(
    LiftRequest, "lift_requests", on_lift, QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
)
node.create_timer(0.5, report)
rclpy.spin(node)
