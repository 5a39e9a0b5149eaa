"""An rclpy node that plays the robot in the gateway's tests. It runs in ROS's environment, not in patrold's.

Each line of its input is a JSON list that names a method of `Peer`, with its arguments. Each line of its output is a
JSON object that tells of something which the node has seen.
"""

import contextlib
import json
import queue
import sys
import threading
import time
from array import array

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Image
from std_msgs.msg import Bool, String


def report(about, **fields):
    print(json.dumps({"about": about, "at": time.monotonic(), **fields}), flush=True)


class Peer:
    def __init__(self, node):
        self.node, self.publishers, self.servers, self.goals = node, {}, {}, []

    def advertise(self, name, topic, kind, reliable, durable):
        qos = QoSProfile(
            depth=100,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if durable else DurabilityPolicy.VOLATILE,
        )
        self.publishers[name] = self.node.create_publisher({"String": String, "Bool": Bool}[kind], topic, qos)

    def publish(self, name, data, padding=0):
        publisher = self.publishers[name]
        publisher.publish(publisher.msg_type(data=data + " " * padding if padding else data))

    def film(self, topic):
        """Publish a picture of 640 by 480 red pixels five times a second, as a camera's driver does."""
        publisher = self.node.create_publisher(Image, topic, qos_profile_sensor_data)
        image = Image(height=480, width=640, encoding="bgr8", step=1920, data=array("B", [0, 0, 200] * 640 * 480))
        self.servers[topic] = self.node.create_timer(0.2, lambda: publisher.publish(image))

    def stop_filming(self, topic):
        self.servers.pop(topic).cancel()

    def withdraw(self, name):
        self.node.destroy_publisher(self.publishers.pop(name))

    def listen(self, topic, kind):
        def on_twist(twist, **fields):
            report(topic, speed=twist.linear.x, turn_rate=twist.angular.z, **fields)

        def on_stamped(message):
            header = message.header
            on_twist(message.twist, frame=header.frame_id, stamp=header.stamp.sec + header.stamp.nanosec / 1e9)

        kinds = {
            "Twist": (Twist, on_twist),
            "TwistStamped": (TwistStamped, on_stamped),
            "String": (String, lambda message: report(topic, text=message.data)),
        }
        self.node.create_subscription(kinds[kind][0], topic, kinds[kind][1], 100)

    def serve_nav2(self, action):
        """The goal's `dock_id` says how the server behaves. With any other, it runs until it is cancelled."""
        from nav2_msgs.action import DockRobot

        refusals = [CancelResponse.REJECT] * 2

        def on_goal(goal):
            report(action, event="requested", dock=goal.dock_id)
            time.sleep(0.5 * (goal.dock_id == "slow"))
            return GoalResponse.REJECT if goal.dock_id == "reject" else GoalResponse.ACCEPT

        def on_accepted(handle):
            if handle.request.dock_id in ("succeed", "abort", "miss"):
                handle.execute()
            else:
                self.goals.append(handle)

        def on_cancel(handle):
            return refusals.pop() if handle.request.dock_id == "stubborn" and refusals else CancelResponse.ACCEPT

        def finish(handle):
            dock = handle.request.dock_id
            if handle.is_cancel_requested:
                report(action, event="cancelled", dock=dock)
                handle.canceled()
            else:
                handle.abort() if dock == "abort" else handle.succeed()
            return DockRobot.Result(success=dock != "miss", error_code={"abort": 905, "miss": 906}.get(dock, 0))

        self.servers[action] = ActionServer(
            self.node,
            DockRobot,
            action,
            finish,
            goal_callback=on_goal,
            handle_accepted_callback=on_accepted,
            cancel_callback=on_cancel,
        )

    def serve_create3(self, dock, undock):
        """Both actions succeed at once, but the base never gets onto its dock."""
        from irobot_create_msgs.action import Dock, Undock

        for action, kind in ((dock, Dock), (undock, Undock)):

            def finish(handle, kind=kind):
                handle.succeed()
                return kind.Result(is_docked=False)

            self.servers[action] = ActionServer(self.node, kind, action, finish)

    def end_cancelled_goals(self):
        for handle in [each for each in self.goals if each.is_cancel_requested]:
            self.goals.remove(handle)
            handle.execute()


def main():
    rclpy.init()
    peer, executor, lines = Peer(rclpy.create_node("peer")), SingleThreadedExecutor(), queue.Queue()
    executor.add_node(peer.node)
    alarm = peer.node.create_guard_condition(lambda: None)

    def read():
        for line in sys.stdin:
            lines.put(json.loads(line))
            alarm.trigger()

    threading.Thread(target=read, daemon=True).start()
    while True:
        executor.spin_once(timeout_sec=0.05)
        peer.end_cancelled_goals()
        while not lines.empty():
            method, *arguments = lines.get()
            getattr(peer, method)(*arguments)
            report("done")


if __name__ == "__main__":
    with contextlib.suppress(ExternalShutdownException):
        main()
