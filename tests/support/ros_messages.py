"""ROS messages for tests."""

import math

import numpy as np

from patrold.drivers.ros2.node import build, header


def stamped(seconds, x=0.0, yaw=0.0, roll=0.0):
    half = math.cos(yaw / 2) * math.cos(roll / 2)
    rotation = build("geometry_msgs/Quaternion", math.sin(roll / 2), 0, math.sin(yaw / 2), half)
    return build(
        "geometry_msgs/PoseStamped",
        header(seconds, "map"),
        build("geometry_msgs/Pose", build("geometry_msgs/Point", x, 0, 0), rotation),
    )


def laser(seconds, ranges, span=math.tau):
    step, values = span / len(ranges), np.array(ranges, np.float32)
    return build(
        "sensor_msgs/LaserScan", header(seconds, "laser"), -span / 2, span / 2, step, 0, 0, 0.1, 12, values, values[:0]
    )
