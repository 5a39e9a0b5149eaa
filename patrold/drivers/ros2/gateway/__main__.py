"""Carries this robot's ROS 2 topics and docking actions to patrold, which connects over loopback.

ROS's own arguments may follow --ros-args.
"""

import argparse
import os
import secrets
import signal
import socket
import sys
from collections.abc import Callable

from .connections import listen
from .framing import DEFAULT_PORT


def main() -> int:
    # ROS's own handlers would shut it down at once, and no stop could be published any more.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    split = sys.argv.index("--ros-args") if "--ros-args" in sys.argv else len(sys.argv)
    args = _parse(sys.argv[1:split])
    try:
        listener = listen(args.port)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        return _fail(f"cannot listen on 127.0.0.1:{args.port}: {reason}. Stop the other gateway, or give a --port.", 1)
    with listener:
        return _serve(listener, args.command_timeout, sys.argv[split:], lambda: bool(signals))


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="patrold_gateway", description=__doc__)
    parser.add_argument("--port", type=int, default=DEFAULT_PORT, help="on 127.0.0.1 (default: %(default)s)")
    parser.add_argument(
        "--command-timeout",
        type=float,
        default=0.4,
        metavar="SECONDS",
        help="stop the base when patrold has sent no command for this long (default: %(default)s)",
    )
    args = parser.parse_args(arguments)
    if not 0 < args.port < 2**16:
        parser.error("--port must be between 1 and 65535")
    if not 0 < args.command_timeout <= 10:
        parser.error("--command-timeout must be above 0 and at most 10")
    return args


def _serve(listener: socket.socket, timeout: float, ros_arguments: list[str], should_stop: Callable[[], bool]) -> int:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        from .server import Server
    except ImportError as error:
        return _fail(f"cannot import ROS 2 ({error}). Source the robot's setup.bash first.", 2)
    try:
        rclpy.init(args=["patrold_gateway", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
        # Robots may share a domain, and a gateway tells its own endpoints from the others' by the node's name.
        node = rclpy.create_node(f"patrold_gateway_{secrets.token_hex(3)}", start_parameter_services=False)
    except Exception as error:  # rclpy's errors have no common base
        return _fail(f"cannot start ROS 2: {error}", 1)
    node.get_logger().info(f"listening on 127.0.0.1:{listener.getsockname()[1]}")
    try:
        Server(node, timeout).run(listener, should_stop)
    finally:
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _fail(text: str, status: int) -> int:
    print(f"patrold_gateway: {text}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
