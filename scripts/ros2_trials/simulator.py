"""Runs the simulated robots in real time, and prints the truth about each as a line of JSON at every tick."""

import itertools
import json
import time
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ros2_trials.base import Base, Create3Base, Nav2Base
from ros2_trials.layout import ROBOTS
from ros2_trials.world import Body

_TICK = 0.025


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # its own would end ROS in the middle of a tick
    executor, bodies = SingleThreadedExecutor(), {name: Body(robot) for name, robot in ROBOTS.items()}
    bases: dict[str, Base] = {}
    for name, body in bodies.items():
        kind = Create3Base if ROBOTS[name].docking == "create3" else Nav2Base
        bases[name] = kind(name, body, [other for other in bodies.values() if other is not body])
        executor.add_node(bases[name].node)
        executor.add_node(bases[name].docking.node)
    numbers, stepped_at = itertools.count(), time.monotonic()

    def tick() -> None:
        nonlocal stepped_at
        number, now, ros_time = next(numbers), time.monotonic(), time.time()
        for body in bodies.values():
            body.step(now - stepped_at)
        stepped_at = now
        for name, base in bases.items():
            base.tick(number, ros_time)
            print(json.dumps({"at": now, "robot": name, **_truth(base)}), flush=True)

    next(iter(bases.values())).node.create_timer(_TICK, tick)
    executor.spin()


def _truth(base: Base) -> dict[str, Any]:
    body, docking = base.body, base.docking
    x, y, yaw = body.pose
    numbers = {"x": x, "y": y, "yaw": yaw, "speed": body.speed, "charge": body.charge}
    return {key: round(value, 4) for key, value in numbers.items()} | {
        "clearance": round(body.clearance(base.others), 4),
        "is_moving": body.is_moving,
        "is_told_to_move": any(body.command),
        "is_docked": body.is_docked,
        "manoeuvre": docking.manoeuvre,
        "cancellations": docking.cancellations,
        "failures": docking.failures,
        "commands": base.commands,
        "stale_commands": base.stale_commands,
    }


if __name__ == "__main__":
    main()
