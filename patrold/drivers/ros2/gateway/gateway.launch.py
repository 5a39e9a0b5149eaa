"""Runs the gateway from the folder in which this file lies, and starts it again if it ends.

Usage: ros2 launch /opt/patrold_gateway/gateway.launch.py [port:=7460] [command_timeout:=0.4]
"""

import sys
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.substitutions import LaunchConfiguration


def generate_launch_description() -> LaunchDescription:
    folder = Path(__file__).resolve().parent
    options = ["--port", LaunchConfiguration("port"), "--command-timeout", LaunchConfiguration("command_timeout")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("port", default_value="7460", description="The port on 127.0.0.1"),
            DeclareLaunchArgument(
                "command_timeout", default_value="0.4", description="Stop the base after this long with no command, s"
            ),
            ExecuteProcess(
                cmd=[sys.executable, "-m", folder.name, *options],
                cwd=str(folder.parent),
                name="patrold_gateway",
                output="screen",
                respawn=True,
                respawn_delay=2.0,
            ),
        ]
    )
